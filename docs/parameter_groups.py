"""A Griffe extension that keeps parameters which share a description on one line.

The parser splits them, and gives each the type and the default of the first.
"""

from itertools import groupby

import griffe


def _joined(group, docstring):
    if len(group) == 1:
        return group[0]
    names = ", ".join(parameter.name for parameter in group)
    stated = group[0].annotation if f"{names} :" in docstring else None
    return griffe.DocstringParameter(names, description=group[0].description, annotation=stated)


class ParameterGroups(griffe.Extension):
    def on_object(self, *, obj, **_):
        for section in obj.docstring.parsed if obj.docstring else ():
            if isinstance(section, griffe.DocstringSectionParameters):
                groups = groupby(section.value, lambda parameter: parameter.description)
                section.value = [_joined(list(each), obj.docstring.value) for _, each in groups]
