"""A plain case loads no reader, and nothing that only a design needs."""

import json
import subprocess
import sys

CODE = """
import json, sys
from hpcgrating.case import validation
from hpcgrating.case import schema
from hpcgrating.case.case import load_example, setup_of

setup = setup_of(load_example("aluminium"))
setup.notes, setup.solver_settings, setup.treated_profiles
models = [model for model in vars(schema).values() if isinstance(model, type) and issubclass(model, validation.Table)]
print(json.dumps([list(sys.modules), [model.__name__ for model in models if model.__pydantic_complete__]]))
"""
UNNEEDED = ["scans", "minimisers", "files.table", "files.database", "files.scattering_factors", "design.blueprint"]


def test_a_plain_case_loads_and_builds_only_what_it_uses():
    output = subprocess.run([sys.executable, "-c", CODE], capture_output=True, text=True, check=True).stdout
    modules, built = json.loads(output)
    assert not {f"hpcgrating.{name}" for name in UNNEEDED} & set(modules)
    assert set(built) == {"Document", "Grating", "Material", "Fourier", "Light", "Objective", "Constraints"}
