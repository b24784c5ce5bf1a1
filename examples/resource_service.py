"""An API that verifies tokens by itself. It asks the server for nothing but its public keys.

flask --app examples/resource_service run --port 8001
"""

import os

from flask import Flask, abort, jsonify, make_response, request

from authserver_sdk import Principal, Verifier

app = Flask(__name__)
verifier = Verifier(
    issuer=os.environ.get("ISSUER", "http://localhost:8000"),
    audience="https://notes.example.com",
)
notes = ["Tokens are checked here, not there."]


def require(ability: str) -> Principal:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    result = verifier.verify(token if scheme.lower() == "bearer" else None)
    if result.status == "unavailable":
        abort(make_response(jsonify(error={"code": "UNAVAILABLE"}), 503))
    if result.principal is None:
        refusal = jsonify(error={"code": "UNAUTHORIZED", "message": result.detail})
        abort(make_response(refusal, 401, {"WWW-Authenticate": "Bearer"}))
    if not result.principal.can(ability):
        abort(make_response(jsonify(error={"code": "FORBIDDEN", "required": ability}), 403))
    return result.principal


@app.get("/notes")
def list_notes() -> dict[str, object]:
    return {"reader": require("notes:read").subject, "notes": notes}


@app.post("/notes")
def create_note() -> tuple[dict[str, object], int]:
    author = require("notes:create")
    notes.append(request.form["text"])
    return {"author": author.subject}, 201
