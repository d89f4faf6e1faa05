"""A contract for import-linter. Its own `acyclic_siblings` is about packages, and this one is about modules."""

from graphlib import CycleError, TopologicalSorter

from importlinter import Contract, ContractCheck, output


class NoCircles(Contract):
    def check(self, graph, verbose, **options):
        try:
            TopologicalSorter(
                {module: graph.find_modules_that_directly_import(module) for module in graph.modules}
            ).prepare()
        except CycleError as error:
            return ContractCheck(kept=False, metadata={"circle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check):
        output.print_error(" -> ".join(check.metadata["circle"]))
