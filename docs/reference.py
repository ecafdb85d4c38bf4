"""Build the API reference from the docstrings: python -m docs.reference FOLDER"""

import pkgutil
import re
import sys
from pathlib import Path

from pdoc import doc, render

import torchtrack

# What pdoc would take from torch and from the standard library where a member has no docstring of its own.
FOREIGN = re.compile(r"Alias for field|Create new instance|Initialize internal Module|Define the computation")


def tidy(kind):
    """Describe a field by the comment beside it, which has its shape and unit. Leave out undescribed attributes."""
    fields = dict(re.findall(r"(?m)^    (\w+): .*?(?:  # (.*))?$", kind.source))
    for name, member in kind.members.items():
        member.docstring = fields.get(name) or ("" if FOREIGN.match(member.docstring) else member.docstring)
        is_property = isinstance(getattr(kind.obj, name, None), property)
        if isinstance(member, doc.Variable) and not (member.docstring or name in fields or name.isupper()):
            member.docstring = "" if is_property else "@private"


def build(folder):
    # The top package loads its names on first use, where pdoc does not look.
    vars(torchtrack).update({name: getattr(torchtrack, name) for name in torchtrack.__all__})
    packages = [f"torchtrack.{one.name}" for one in pkgutil.iter_modules(torchtrack.__path__) if one.ispkg]
    modules = {name: doc.Module.from_name(name) for name in ["torchtrack", *packages]}
    contents = "".join(f"\n- `{name}`: {modules[name].docstring.splitlines()[0]}" for name in packages)
    modules["torchtrack"].docstring = f"{torchtrack.__doc__}\n{contents}"
    render.configure(docformat="google", show_source=False, search=False)
    for name, module in modules.items():
        for kind in module.classes:
            tidy(kind)
        page = folder / f"{name.replace('.', '/')}.html"
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(render.html_module(module, modules), encoding="utf-8")
    (folder / "index.html").write_text(render.html_index(modules), encoding="utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
