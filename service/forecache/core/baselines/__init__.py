"""The eviction policies that caches run today, a file each, as libCacheSim has them.

Each `request` returns whether it was a hit. An object that cannot fit is not admitted, and evicts nothing.
"""
