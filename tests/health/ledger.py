"""The fifth rule of health: each alarm has one beginning and one end, and everyone hears both."""

from collections import Counter

from tests.health.row_plants import reason_of, watch_of

STANDING = ("gain_at_bound", "common_mode", "sensor_failed", "lasting_dark", "lasting_missing")
HEALTHY = ("healthy", "N")
NOT_FAULTS = (*HEALTHY, None, "unknown", "no reading")
CAPPED_LAG = 200  # periods in which the usual cap lets every waiting event through
RECOVERY_LAG = 40  # periods that `on_recovery` may wait after the evidence has started anew


class Ledger:
    """What the ground and the flight software believe, from the events and the hooks alone."""

    def __init__(self, watches, is_capped):
        self.watches, self.is_capped, self.is_passive = watches, is_capped, False
        self.ground, self.hooked, self.settled, self.standing = {}, {}, set(), set()
        self.faulted, self.causes, self._lags = set(), set(), Counter()

    def hear_call(self, call):
        """Like the next two, yields what is wrong."""
        if self.is_passive:
            yield "a hook is called in passive mode"
        if call.hook == "on_fault":
            self.faulted.add(call.module)
        elif call.hook == "on_recovery":
            if call.module not in self.faulted:
                yield "on_recovery has no on_fault before it"
            self.faulted.discard(call.module)
        else:
            key = call.module, self.watches[call.watch]
            if call.state == "healthy" and self.hooked.get(key, "healthy") == "healthy":
                yield "on_alarm ends an alarm that it never began"
            self.hooked[key] = call.state

    def hear_event(self, event):
        name, module = event["event"], event["module"]
        if name == "confirmed":
            self.ground[module, None] = event["confirmed"]
        elif name in STANDING:
            if bool(event["detail"]) == ((module, name) in self.standing):
                yield "a standing reason begins or ends twice"
            (self.standing.add if event["detail"] else self.standing.discard)((module, name))
        elif name == "withdrawn":
            if (module, event["why"]) not in self.causes:
                yield "a report is withdrawn for a cause that never was"
            if self.ground.pop((module, watch_of(event)), None) in (None, *HEALTHY):
                yield "a report is withdrawn that did not stand"
        elif name in ("alarm", "warning", "alarm_settled"):
            yield from self._hear_alarm(name, (module, watch_of(event)), reason_of(event))

    def _hear_alarm(self, name, key, reason):
        before, self.ground[key] = self.ground.get(key, "healthy"), reason
        if name == "alarm_settled":
            if before == "healthy":
                yield "an alarm settles that never began"
            self.settled.add(key)
            return
        # The cap may hold back what came between two events that are alike.
        if reason == before and (
            reason == "healthy" or not (key in self.settled or self.is_capped)
        ):
            yield "the ground hears an alarm begin or end twice"
        self.settled.discard(key)

    def _lasts(self, key, is_wrong, periods):
        if not is_wrong:
            self._lags.pop(key, None)
            return False
        self._lags[key] += 1
        return self._lags[key] > periods

    def compare(self, module, confirmed, warnings):
        """`warnings` has the alarm on each watch."""
        lag, is_healthy = CAPPED_LAG * self.is_capped, confirmed in HEALTHY
        for watch, warning in zip(self.watches, warnings, strict=True):
            key = module, watch
            if self._lasts(key, self.ground.get(key, "healthy") != warning, lag):
                yield "the ground is not told that an alarm began or ended"
            if not self.is_passive and self.hooked.get(key, "healthy") != warning:
                yield "on_alarm is not told that an alarm began or ended"
            if is_healthy and warning != "healthy":
                yield "a module is healthy while its alarm stands"
        believed = self.ground.get((module, None))
        # No fault ends when a module that had none is judged anew, so no event is owed.
        is_behind = believed != confirmed and not (believed in NOT_FAULTS and confirmed is None)
        # After its last alarm has ended, a module may still wait to be called healthy.
        wait = RECOVERY_LAG if self.watches and confirmed is None else 0
        if self._lasts((module, "state"), is_behind, lag + wait):
            yield "the ground is not told that a module's fault began or ended"
        has_reason = any(each == module for each, _ in self.standing)
        if self._lasts((module, "reason"), is_healthy and has_reason, lag):
            yield "the ground is not told that a standing reason ended"
        is_owed = is_healthy and module in self.faulted and not self.is_passive
        if self._lasts((module, "recovery"), is_owed, RECOVERY_LAG):
            yield "on_recovery is not called"
        if confirmed not in NOT_FAULTS and module not in self.faulted and not self.is_passive:
            yield "on_fault is not called"
