"""What each command does. Each returns whether it did all that was asked.

Figures, and all else that only one command needs, are imported late, since Matplotlib and h5py are slow to load.
"""

import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hpcgrating as api
from hpcgrating.api.accuracy import is_acceptable
from hpcgrating.case.case import Case, example_text, example_texts
from hpcgrating.case.files.text import beside
from hpcgrating.cli.arguments import varied
from hpcgrating.cli.invocation import Invocation, is_run_file, remark, stored_header
from hpcgrating.cli.starts import starts_of
from hpcgrating.errors import PerformanceWarning, Stopped
from hpcgrating.output import progress, tables, terminal, wording


def _example(call: Invocation) -> bool:
    if name := call.options.name:
        text = example_text(name)
        call.show(lambda: {"name": name, "case": text}, lambda: print(text, end=""))
    else:
        titles = {name: text.splitlines()[0].lstrip("# ") for name, text in example_texts().items()}
        call.show(lambda: {"examples": titles}, lambda: terminal.print_pairs(titles))
    return True


def _dry_run(call: Invocation) -> bool:
    case = call.case()
    options = call.options
    settings = {name: value for name, value in vars(options).items() if name in ("derivatives", "group_size")}
    starts = starts_of(call, case) if options.command == "campaign" else None
    forecast = api.dry_run(case, options.command, ranks=options.ranks, starts=starts, **settings)
    call.show(forecast.to_dict, lambda: tables.show_forecast(forecast, options.command))
    return True


def _solve(call: Invocation) -> bool:
    case = call.case()
    options = call.options
    solution = api.solve(
        case, options.derivatives, jones=options.jones, second_opinion=options.second_opinion, comm=call.comm
    )
    call.show(solution.to_dict, lambda: tables.show_solution(case, solution, options.jones, options.figures), case)
    if options.plot:
        from hpcgrating.output.figures import solution_figure

        call.save_figure(options.plot, lambda: solution_figure(case, solution))
    if options.field:
        from hpcgrating.output.figures import field_figure

        if call.communicator.is_root:
            _warn_of_slow_field(case, solution)
        call.save_figure(options.field, lambda: field_figure(case))
    return is_acceptable(case, solution.error_estimate)


def _warn_of_slow_field(case: Case, solution: "api.Solution") -> None:
    from hpcgrating.output.figures import field_is_slow, needs_another_method

    if needs_another_method(solution) and field_is_slow(case):
        message = "--field needs an integral method, which may take minutes and gigabytes on this grating"
        warnings.warn(message, PerformanceWarning, stacklevel=1)


def _optimize(call: Invocation) -> bool:
    case = call.case()
    options = call.options
    try:
        with progress.iterations(call.communicator.is_root, wording.mean_name(case)) as watch:
            design = api.optimize(
                case,
                options.output,
                walltime=options.walltime,
                checkpoint_every=options.checkpoint_every,
                progress=watch,
                comm=call.comm,
            )
    except Stopped:
        call.show(lambda: {"status": "stopped"})
        raise
    call.show(design.to_dict, lambda: tables.show_design(case, design), case)
    if options.plot:
        from hpcgrating.output.figures import design_figure

        solution = api.solve(design.applied_to(case), comm=call.comm)
        call.save_figure(options.plot, lambda: design_figure(case, design, solution))
    return design.status != "unresolved"


def _campaign(call: Invocation) -> bool:
    case = call.case()
    options = call.options
    starts = starts_of(call, case)
    strategy = options.strategy or call.communicator.on_root(lambda: _default_strategy(call))
    try:
        with progress.starts(call.communicator.is_root, wording.mean_name(case)) as watch:
            run = api.campaign(
                case,
                options.output,
                starts,
                seed=options.seed,
                first=options.first,
                strategy=strategy,
                group_size=options.group_size,
                retry=options.retry,
                walltime=options.walltime,
                checkpoint_every=options.checkpoint_every,
                progress=watch,
                comm=call.comm,
            )
    except Stopped:
        call.show(lambda: api.status(options.output).to_dict())
        raise
    _show_run(call, run, options.plot)
    return run.best is not None and run.best.status != "unresolved"


def _default_strategy(call: Invocation) -> Any:
    """A run file that goes on with its own case also keeps its strategy."""
    if call.resumes_source() and stored_header(call.options.source).sampler == "adaptive":
        return "adaptive"
    return "sobol"


def _show_run(call: Invocation, run: "api.RunStatus", plot: Path | None = None) -> None:
    call.show(run.to_dict, lambda: tables.show_run(run))
    if plot:
        from hpcgrating.output.figures import run_figure

        call.save_figure(plot, lambda: run_figure(run))


def _status(call: Invocation) -> bool:
    options = call.options
    call.communicator.on_root(call.check_outputs)
    run = call.communicator.on_root(lambda: api.status(options.run, options.top))
    _show_run(call, run, options.plot)
    return True


def _merge(call: Invocation) -> bool:
    run = call.communicator.on_root(lambda: api.merge(call.options.runs, call.options.output))
    _show_run(call, run)
    return True


def _recover(call: Invocation) -> bool:
    recovery = call.communicator.on_root(lambda: api.recover(call.options.run, call.options.output))
    call.show(recovery.to_dict, lambda: tables.show_recovery(recovery))
    return True


def _sweep_axes(options: Namespace) -> dict[str, Any]:
    """The arguments of `sweep` that say where its points lie."""
    axes = {"wavelength": options.wavelength, "angle": options.angle, "points": options.points}
    return axes | varied(options) if options.vary else axes


def _sweep(call: Invocation) -> bool:
    from hpcgrating.studies import sweep_files

    case = call.case(*sweep_files.SUFFIXES)
    options = call.options
    path = options.output
    if path:
        call.communicator.on_root(lambda: sweep_files.check_target(path))
    axes = _sweep_axes(options)
    with progress.points(call.communicator.is_root) as watch:
        sweep = api.sweep(
            case, fixed_angle=options.fixed_angle, adaptive=options.adaptive, progress=watch, comm=call.comm, **axes
        )
    if call.communicator.is_root:
        for note in sweep.notes:
            if note not in case.notes:
                remark(note)
        if options.figures and not sweep.has_delays:
            remark("group delays need a sweep of physical wavelengths at one angle, as with --fixed-angle")
    is_saved = path and call.write(lambda: sweep.save(path, options.figures))

    def print_text() -> None:
        if is_saved:
            print(f"wrote {path}")
        elif path:
            # The usual table leaves out orders and points.
            remark("the whole sweep goes to standard output instead, as CSV")
            print(sweep_files.as_csv(sweep, options.figures), end="")
        else:
            tables.show_sweep(sweep, options.figures)

    call.show(lambda: sweep.to_dict(options.figures), print_text, case)
    if options.plot:
        from hpcgrating.output.figures import sweep_figure

        call.save_figure(options.plot, lambda: sweep_figure(sweep))
    if sweep.refusals:
        return False
    fixes_resolution = any(axis.key == "solver.unknowns" for axis in sweep.axes)
    return fixes_resolution or bool(sweep.tolerance_met.all()) or is_acceptable(case, sweep.error_estimate.max())


def _materials(call: Invocation) -> bool:
    name = " ".join(call.options.name)
    wavelength = call.options.wavelength
    pages = api.find_materials(name, wavelength)
    if not pages:
        where = f" that covers {wavelength}" if wavelength else ""
        hint = 'for X-rays, write a material as {formula = "Au", density = 19.3}'
        remark(f'the database has no page for "{name}"{where}; {hint}')
        call.show(lambda: {"pages": []})
        return False
    call.show(lambda: {"pages": [page.to_dict() for page in pages]}, lambda: tables.show_materials(pages))
    return True


def _tolerance(call: Invocation) -> bool:
    case = call.case()
    options = call.options
    study = api.tolerance(
        case,
        relative=options.relative,
        absolute=options.absolute,
        angular=options.angular,
        samples=options.samples,
        seed=options.seed,
        comm=call.comm,
    )
    call.show(study.to_dict, lambda: tables.show_tolerance(case, study), case)
    if options.plot:
        from hpcgrating.output.figures import tolerance_figure

        call.save_figure(options.plot, lambda: tolerance_figure(case, study))
    return is_acceptable(case, study.error_estimate)


def _export(call: Invocation) -> bool:
    case = call.case(".csv", ".ggp", ".toml", ".gds")
    options = call.options
    mask = {"aperture": options.aperture, "grid": options.grid, "layer": options.layer}
    call.communicator.on_root(lambda: api.export(case, options.output, options.points, **mask))
    call.show_written(options.output)
    return True


def _report(call: Invocation) -> bool:
    options = call.options
    options.output = options.output or beside(options.source, options.source.stem, ".html")

    def write() -> Path:
        call.check_outputs((".html", ".htm"))
        whole_run = is_run_file(options.source) and not options.set and options.start is None
        return api.report(options.source if whole_run else call.read_case(), options.output)

    call.show_written(call.communicator.on_root(write))
    return True


def _doctor(call: Invocation) -> bool:
    from hpcgrating.cli.doctor import examine

    findings = examine(call.communicator)
    call.show(lambda: findings, lambda: tables.show_findings(findings))
    return not findings["problems"]


_COMMANDS: dict[str, Callable[[Invocation], bool]] = {
    "example": _example,
    "solve": _solve,
    "optimize": _optimize,
    "campaign": _campaign,
    "status": _status,
    "merge": _merge,
    "recover": _recover,
    "sweep": _sweep,
    "tolerance": _tolerance,
    "export": _export,
    "materials": _materials,
    "report": _report,
    "doctor": _doctor,
}


def run_command(arguments: Namespace, comm: Any) -> bool:
    """Run the command of a parsed command line on all ranks of `comm`. Gives whether it did all that was asked."""
    call = Invocation(arguments, comm)
    command = _dry_run if vars(arguments).get("dry_run") else _COMMANDS[arguments.command]
    with call.communicator.working():
        return command(call) and not call.lost_output
