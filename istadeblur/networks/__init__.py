"""The dense network, which undoes blur place by place, and the runtime of all networks."""
