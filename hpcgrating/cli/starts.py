"""The starts that a campaign's options ask for: a count, or the rows of a file."""

from argparse import Namespace

from hpcgrating.case.case import Case, setup_of
from hpcgrating.case.files.text import read_text
from hpcgrating.cli.invocation import Invocation, remark
from hpcgrating.core.arrays import Real
from hpcgrating.errors import InputError


def starts_of(call: Invocation, case: Case) -> int | Real:
    """How many starts to draw, or those of --starts-file with the shape (starts, variables). It is collective."""
    options = call.options
    if options.starts_file:
        return call.communicator.on_root(lambda: _listed_starts(options, case))
    if options.starts is None:
        raise InputError("campaign needs --starts N, or --starts-file FILE")
    return options.starts


def _listed_starts(options: Namespace, case: Case) -> Real:
    """The file's rows up to the last that is asked for, with a remark on those that break the constraints."""
    # Imported late, with the readers of tables.
    from hpcgrating.case.files.starts import read_named_starts, read_starts

    setup = setup_of(case)
    named = setup.variables
    path = options.starts_file
    if named is None:
        starts = read_starts(read_text(path), str(path), case.period, setup.series.harmonics)
    else:
        quantities = {name: p.quantity for name, p in zip(named.names, named.geometry.parameters, strict=True)}
        starts = read_named_starts(read_text(path), str(path), case.period, quantities)
    if options.starts is not None:
        if options.starts < 1:
            raise InputError("--starts: at least one is needed")
        starts = starts[: options.first + options.starts]
    used = starts[options.first :]
    if named is None:
        outside = sum(setup.constraints.usage(start) > 1 for start in used)
        fate = "[constraints], and are scaled down to fit"
    else:
        outside = sum(not named.constraints.hold_at(start) for start in used)
        fate = "the bounds or [constraints], and are moved"
    if outside:
        remark(f"{path}: {outside:,} starts lie outside {fate}")
    return starts
