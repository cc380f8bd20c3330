"""The two basis-pursuit algorithms that the paper compares itself with.

Both minimise ‖x‖₁ subject to every agent's A_p x = b_p. `constraint` and `updates` hold the
arithmetic, which the actors and the matrix forms in `diht.reproduce` share.
"""
