"""Management, under `/api/v1/admin`."""

from authserver.api.admin import accounts, audit, clients, grants, keys, resources, roles

OPERATIONS = [
    operation
    for module in (accounts, roles, grants, resources, clients, keys, audit)
    for operation in module.api.operations
]
