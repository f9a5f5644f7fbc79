"""What every error bar assumes, and a check for each assumption.

An error bar is sampling noise plus the bias of the time step, and that bias is measured by
comparing two steps on the same noise. This is right if four things hold:

    the steps resolve the equation in time      time.py, on the rows of inputs.py
    the steps resolve the drift in space        space.py and barrier.py
    halving the step keeps shrinking the bias   order.py
    the sample has seen what carries the mean   tails.py

`estimate` works on until they hold. `simulate` keeps its number of paths, and each step that it
tries is judged by fixed_step.py, with the arithmetic of bias.py. `solve` is judged by `simulate`.
"""
