"""Each solver is a generator of steps; `driver.run` is the one loop that runs them.

All minimise J(x) = F(x) + lambda r(x). Their docstrings share these letters:

    F(x) = 1/2 |A x - y|^2, or another data term
    prox_(gamma r)(v) = argmin_x r(x) + |x - v|^2 / (2 gamma)
    p_L(v) = prox_(lambda r / L)(v - grad F(v) / L)

y is the observation, and y_k the point ahead that step k starts from.
"""
