"""`method: rbdo`: search in each formulation until one gives a checked optimum, and report the best."""

from collections.abc import Sequence
from dataclasses import replace

from harness.methods.rbdo.formulation import Goal, RbdoProblem
from harness.methods.rbdo.history import history_charts
from harness.methods.rbdo.local_search import search_locally
from harness.methods.rbdo.options import RbdoOptions
from harness.methods.rbdo.report import infeasibility_warning, report_design
from harness.methods.rbdo.search import SearchContext, SearchResult, SearchStrategy
from harness.methods.rbdo.surrogate_search.loop import search_on_surrogate, suits_surrogate
from harness.methods.rbdo.trade_off import trade_off
from harness.problem.estimate import MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope


class Rbdo(Method[RbdoOptions]):
    """Reliability-based design optimisation."""

    options_type = RbdoOptions
    takes_discrete = True  # if `using` does

    def __init__(self, options: RbdoOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self._rbdo = RbdoProblem(options, scope)

    def run(self, problem: Problem) -> MethodResult:
        context = SearchContext(problem, self._rbdo)
        attempts: list[tuple[SearchResult, MethodResult]] = []
        start = None
        for strategy, goals in self._searches(context):
            search = context.search(strategy, goals, start)
            result = report_design(context, search)
            attempts.append((search, result))
            if search.exhausted or search.conclusive or (search.optimal and _is_feasible(result)):
                break
            start = start if search.point is None else search.point.x
        search, result = max(
            reversed(attempts), key=lambda pair: (_is_feasible(pair[1]), bool(pair[1].design))
        )

        for warning in search.warnings:
            problem.reporter.warn(warning)
        if result.design and not _is_feasible(result):
            problem.reporter.warn(f"{infeasibility_warning(result.constraints)} {self._cure(search)}".strip())
        entries = context.history.entries
        for chart in history_charts(entries, self._rbdo.objective.asked.name, problem.variables):
            problem.show(chart)
        notes, details = [*search.notes], {"history": entries, **search.details}
        if self.options.trade_off and result.design:
            details["trade_off"], more = trade_off(context, result)
            notes += more
        return replace(result, notes=tuple(notes), details=details)

    def _searches(self, context: SearchContext) -> Sequence[tuple[SearchStrategy, list[Goal]]]:
        """Return the searches to try in turn."""
        local = [(search_locally, goals) for goals in self._rbdo.formulations(context.problem)]
        return [(search_on_surrogate, self._rbdo.index_goals)] * suits_surrogate(context) + local

    def _cure(self, search: SearchResult) -> str:
        if search.exhausted:
            return ""
        wider = " The search is local: 'feasible_start: direct' looks in the whole box."
        searched = self.options.feasible_start or search.conclusive
        return f"Relax a constraint or widen the bounds.{'' if searched else wider}"


def _is_feasible(result: MethodResult) -> bool:
    return result.design is not None and all(constraint.satisfied for constraint in result.constraints)
