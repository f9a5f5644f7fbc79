"""Our additions to the paper's method. They use it; only solve uses them.

a fitted Gaussian, with a control variate           fitted.py
restarts, with resampling                           restart.py
the gradient in x0, built on the paper's (2.4)      gradient.py
"""
