"""The flags that say how to read data, shared by every command that reads some."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_TEXT_FLAGS = {
    "format": ("NAME", "File format, if it is not to be detected; in folders, read only this."),
    "type_map": ("ELEMENTS", "Elements of the types, such as Mo,W or 1=Mo,2=W or OW=O."),
    "energy_key": ("KEY", "Key of the energy, or 'none' to drop it."),
    "forces_key": ("KEY", "Key of the forces, or 'none' to drop them."),
    "stress_key": ("KEY", "Key of the stress, or 'none' to drop it."),
    "virial_key": ("KEY", "Key of the virial, in place of a stress."),
    "energy_unit": ("UNIT", "eV, meV, Hartree, Ry, kcal/mol or kJ/mol."),
    "length_unit": ("UNIT", "Angstrom, Bohr or nm."),
    "force_unit": ("UNIT", "Such as Hartree/Bohr, if not energy unit per length unit."),
    "stress_unit": ("UNIT", "eV/A3, GPa, kbar or bar, if not energy unit per volume."),
    "group_by": ("file|folder", "Name the groups after the files or their folders."),
}
_SWITCHES = {
    "flip_forces": "The files hold gradients: change their sign.",
    "flip_stress": "The stress is positive in compression: change its sign.",
    "keep_unconverged": "Keep DFT steps that did not converge, or are not self-consistent.",
}


def _parameter(name: str, kind: Any, default: Any, **details: Any) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, show_default=False, **details)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def with_read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Replace a command's parameter `read_options` by the reading flags.

    The command gets the flags that were given, as keywords for `etn.read`.
    """
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "read_options"]
    for name, (metavar, text) in _TEXT_FLAGS.items():
        parameters.append(_parameter(name, str | None, None, metavar=metavar, help=text))
    for name, text in _SWITCHES.items():
        parameters.append(_parameter(name, bool, False, help=text))

    @functools.wraps(command)
    def wrapper(*args: Any, **keywords: Any) -> Any:
        flags = {name: keywords.pop(name, None) for name in (*_TEXT_FLAGS, *_SWITCHES)}
        given = {name: value for name, value in flags.items() if value}
        return command(*args, read_options=given, **keywords)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
