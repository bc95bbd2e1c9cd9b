"""The dispatch of mains as one nonlinear program, for CasADi and IPOPT.

It is a yardstick for the dispatcher's cost and speed. It reads the same case, and shares none of
the dispatcher's equations.
"""
