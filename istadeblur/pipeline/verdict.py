def evidence(posed, x, core, plan):
    return {}


def doubts(plan, tally):
    return []


def missing(plan, tally):
    return []


def stopping(plan, reason, history):
    return reason, []
