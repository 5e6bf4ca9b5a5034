"""Adjusts what Griffe reads from the source, before mkdocstrings shows it."""

import griffe

import pdci


class AsUsersSeeIt(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **others: object) -> None:
        if obj.docstring:  # Griffe shows >>> as code only under the plural
            obj.docstring.value = obj.docstring.value.replace(
                "Example:\n    >>>", "Examples:\n    >>>"
            )

    def on_function_instance(self, *, func: griffe.Function, **others: object) -> None:
        public = (each for each in func.parameters if not each.name.startswith("_"))
        func.parameters = griffe.Parameters(*public)

    def on_package(self, *, pkg: griffe.Module, **others: object) -> None:
        # Griffe goes by a name's last import, which is the stand-in for an uncompiled clone.
        for name in ("PrioritizedDCI", "DiskIndex", "load", "open"):
            pkg.set_member(name, griffe.Alias(name, f"pdci.index.{name}"))
        # It cannot read Cython.
        pkg.set_member(
            "kernel", griffe.Function("kernel", docstring=griffe.Docstring(pdci.kernel.__doc__))
        )
