"""A plain case loads no reader, and nothing that only a design needs."""

import json
import subprocess
import sys

CODE = """
import json, sys
from hpcgrating.case import profile, schema, validation
from hpcgrating.case.case import load_example, setup_of

setup = setup_of(load_example("aluminium"))
setup.notes, setup.solver_settings, setup.treated_profiles
known = {*vars(schema), *schema.TABLES}
models = [getattr(schema, name, None) or schema.TABLES[name] for name in known] + list(profile.KINDS.values())
models = [model for model in models if isinstance(model, type) and issubclass(model, validation.Table)]
print(json.dumps([list(sys.modules), [model.__name__ for model in models if model.__pydantic_complete__]]))
"""
UNNEEDED = ["case.scans", "design.minimisers", "design.parametric_stack"]
UNNEEDED += [f"case.files.{name}" for name in ("table", "database", "scattering_factors")]


def test_a_plain_case_loads_and_builds_only_what_it_uses():
    output = subprocess.run([sys.executable, "-c", CODE], capture_output=True, text=True, check=True).stdout
    modules, built = json.loads(output)
    assert not {f"hpcgrating.{name}" for name in UNNEEDED} & set(modules)
    assert "scipy.fft" not in modules
    assert set(built) == {"Document", "Grating", "Material", "Fourier", "Light", "Objective", "Constraints"}
