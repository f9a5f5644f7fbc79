"""The paper's method. Read from the top.

In the paper                                        Here
the deterministic flow and the shift f: (3.2-3.3)   flow.py
the shifted Gaussian Z: (2.1-2.2), (3.4-3.6)        gaussian.py; paths.py samples it
the bracket of (2.6), from the derivative (2.4)     kernel.py
the recursion for I^n: (2.6), (3.7)                 recursion.py; weights.py feeds it
the iterates u^n and the reweighting: (2.3), (4.1)  average.py
the stopping rule of Section 3                      iterates.py
one set of samples for many equations               bank.py

The call itself reads: check the arguments (plan.py), choose a variant (variants.py), run its
paths (passes.py), build the answer (answer.py), and have it judged. solve.py does these in turn.
Only those files import the two folders below, each of which has its own map.

additions/   ours, not the paper's: the fitted Gaussian, restarts, the gradient in x0
checks/      reasons not to trust the weights, and the bias of the time step
"""
