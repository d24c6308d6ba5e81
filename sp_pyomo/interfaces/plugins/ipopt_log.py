"""The end of a log file, in the layout from which parmest and IDAES read Ipopt's figures. The figures are ours."""

from math import log10

from ..results.result import Result

HEADER = "iter    objective    inf_pr  KKT error lg(mu)   inner lg(rg) alpha_pr"
RESTORATIONS = ("restored", "simulated")


def log_file_text(log: str, result: Result) -> str:
    """The solver's own log is indented, because those readers take any line that starts with 'iter' for a header."""
    lines = [*(f" {line}".rstrip() for line in log.splitlines()), "", HEADER]
    for entry in result.history:
        mark = "r" if entry.remark.startswith(RESTORATIONS) else " "
        barrier, proximal = (_logarithm(entry.measures.get(name)) for name in ("barrier", "proximal"))
        lines.append(
            f"{entry.iteration:4d}{mark}{entry.objective:14.7e} {entry.infeasibility:8.2e} {entry.kkt_error:9.2e} "
            f"{barrier:>6} {entry.inner_iterations:7d} {proximal:>6} {entry.damping:8.2e}"
        )
    evaluating = result.timings.get("evaluation", 0.0)
    return "\n".join(
        [
            *lines,
            "",
            f"Number of Iterations....: {result.iterations}",
            "",
            f"Total CPU secs in IPOPT (w/o function evaluations)   = {result.timings['total'] - evaluating:10.3f}",
            f"Total CPU secs in NLP function evaluations           = {evaluating:10.3f}",
            "",
            "EXIT: " + ("Optimal Solution Found." if result.converged else result.message),
            "",
        ]
    )


def _logarithm(weight: float | None) -> str:
    return f"{log10(weight):.1f}" if weight else "-"
