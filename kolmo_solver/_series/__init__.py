"""The paper's method, made fast. kolmo_helpers/paper/series.py is the same in plain NumPy.

In the paper                                            Here
the deterministic flow and the shift f: (3.2-3.3)       gaussian.py
the shifted Gaussian Z: (2.1-2.2), (3.4-3.6)            gaussian.py
the bracket of (2.6), from the derivative (2.4)         kernel.py
the recursion for I^n: (2.6), (3.7)                     volterra.py
the iterates u^n and the reweighting: (2.3), (4.1)      average.py
the stopping rule of Section 3                          average.py
one set of samples for many equations                   bank.py

The call itself reads: check the arguments (plan.py), choose a variant and run its paths
(passes.py), have the answer judged, and try again where that can help (search.py). The two folders
below each have their own map.

additions/     ours, not the paper's: the fitted Gaussian, restarts, the gradient in x0
diagnostics/   reasons not to trust the weights, the bias of the step, and direct paths
"""
