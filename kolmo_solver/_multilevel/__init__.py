"""estimate: multilevel Monte Carlo (Giles 2008). Nothing here is the paper's method.

Level k has 2^k times the steps of level 0. With P_k for phi on level k, and the finest level L,

    u = E[P_k] + E[P_{k+1} - P_k] + ... + E[P_L - P_{L-1}]    for any k up to L.

The first term is the base and the others are corrections. Read from the top.

the arguments and the result                                   estimate.py
the loop                                                       driver.py
the steps of level 0                                           meshing.py
what has been drawn, as plain numbers                          table.py
what each term's error must allow for                          error_model.py
what those say: u, its error, and whether that is enough       answer.py
what to draw next                                              plan.py
the samples so far                                             sampler.py
where they come from                                           source.py; sobol.py for the base
when to give up: for lack of time, or on one observable        clock.py; abandon.py
why it gave up                                                 reasons.py

First passage and small probabilities are in the folder events, which only estimate.py knows.
They bring their own Source, and change nothing else.
"""
