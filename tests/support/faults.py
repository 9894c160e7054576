"""Makes one storage operation fail, or plays a kill there: from then on, none reaches the store."""

import itertools

FAULTS = ("killed", "refused", "applied, then refused")


class Killed(BaseException):
    pass


class Fault:
    def __init__(self):
        self.arm(None, None)

    def arm(self, step, kind):
        self.step, self.kind, self.steps, self.struck = step, kind, itertools.count(), False
        self.reads = set()

    def strikes(self, only_reads=False):
        step = next(self.steps)
        if only_reads:
            self.reads.add(step)
        is_due = step == self.step
        self.struck |= is_due
        if self.struck and self.kind == "killed":
            raise Killed
        return is_due
