"""A Griffe extension that keeps parameters which share a description on one line.

The parser splits them, and gives each the type and the default of the first. It also takes the
first of a set of choices for the default, so defaults are read from the signature.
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
                for parameter in section.value:
                    if parameter.name in obj.parameters:
                        parameter.value = obj.parameters[parameter.name].default
                groups = groupby(section.value, lambda parameter: parameter.description)
                section.value = [_joined(list(each), obj.docstring.value) for _, each in groups]
