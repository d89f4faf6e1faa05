"""The Euclidean projection Π_X onto the feasible set, by Newton's method on its duals.

`ascent` finds each cache's price of space. Given the prices the objects separate, and `one_object` solves
each exactly. `tracker` keeps the solution from slot to slot, and solves again only the objects that need it.
"""
