"""What was released keeps working: nothing in released_api.json may go, though more may come."""

import inspect
import json
import subprocess
import sys

import pytest

from tests import api

RELEASED = json.loads(api.RECORD.read_text())


def breaks(old, new):
    """Why a call that suited the old parameters might not suit the new."""
    by_place = [each for each in old if each.startswith(("positional", "var_positional"))]
    if [each.partition("=")[0] for each in new[: len(by_place)]] != [
        each.partition("=")[0] for each in by_place
    ]:
        yield "the positional parameters have changed"
    before, after = (
        {each.split(" ", 1)[1].partition("=")[0]: each for each in side} for side in (old, new)
    )
    for name, each in before.items():
        if name not in after or after[name].startswith("var_") != each.startswith("var_"):
            yield f"{name} is gone"
        elif "=" in each and each.partition("=")[2] not in ("...", after[name].partition("=")[2]):
            yield f"the default of {name} has changed"  # "..." stands for any default
    for name, each in after.items():
        is_required = "=" not in each and not each.startswith("var_")
        if is_required and (name not in before or "=" in before[name]):
            yield f"{name} is now required"


def test_released_names_members_and_parameters_stay():
    now, faults = api.describe(api.exported()), []
    for name, old in RELEASED["python"].items():
        if name not in now:
            faults.append(f"{name} is gone")
        elif old is not None:
            found = ["is no longer called"] if now[name] is None else breaks(old, now[name])
            faults += [f"{name}: {fault}" for fault in found]
    assert not faults, "\n".join(faults)


def test_released_commands_and_flags_stay():
    now, released = api.flags(), RELEASED["commands"]
    assert set(released) <= set(now)
    assert [(name, x) for name in released for x in released[name] if x not in now[name]] == []


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, **c: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, c=2, b=1: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_only_additions_pass(new, is_broken):
    old = api.parameters(lambda a, b=1, *, c=2: 0)
    assert any(breaks(old, api.parameters(new))) == is_broken


def test_options_have_names():
    described = api.describe(api.exported()).items()
    assert [name for name, own in described if any("var_keyword" in x for x in own or ())] == []


def test_everything_public_has_a_docstring():
    bare = []
    for name, each in api.exported().items():
        # A dataclass or a named tuple without one is given its signature.
        if not each.__doc__ or each.__doc__.startswith(f"{each.__name__}("):
            bare.append(name)
        members = api.members(each).items() if inspect.isclass(each) else ()
        bare += [f"{name}.{member}" for member, code in members if code and not code.__doc__]
    assert not bare, " ".join(bare)


def test_importing_the_package_loads_nothing_else():
    code = (
        "import sys, fstasr; print(*(m for m in sys.modules if m.startswith(('fstasr.', 'num'))))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert [name for name in done.stdout.split() if name.startswith(("fstasr.", "numpy"))] == []
