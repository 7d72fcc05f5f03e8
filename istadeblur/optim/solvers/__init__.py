"""Each solver is a generator of steps; `driver.run` is the one loop that runs them."""
