"""A web application that signs people in, and calls the resource service for them.

    flask --app examples/relying_party run --port 8002

The defaults are those of `serve --dev`. It needs flask, authlib and requests.
"""

import os
import secrets

from authlib.integrations.flask_client import OAuth, OAuthError
from flask import Flask, render_template_string, url_for

ISSUER = os.environ.get("ISSUER", "http://localhost:8000")
NOTES_API = os.environ.get("NOTES_API", "http://localhost:8001")

app = Flask(__name__)
app.secret_key = secrets.token_bytes(32)
authserver = OAuth(app).register(
    "authserver",
    server_metadata_url=f"{ISSUER}/.well-known/openid-configuration",
    client_id=os.environ.get("CLIENT_ID", "demo-web"),
    client_secret=os.environ.get("CLIENT_SECRET", "demo-web-secret"),
    client_kwargs={"scope": "openid profile notes.read", "code_challenge_method": "S256"},
)


@app.get("/")
def sign_in() -> object:
    return authserver.authorize_redirect(url_for("callback", _external=True))


@app.get("/callback")
def callback() -> object:
    try:
        tokens = authserver.authorize_access_token()  # checks state, nonce and the ID token
    except OAuthError as error:
        return render_template_string("<p>Not signed in: {{ why }}", why=error.description), 403
    answer = authserver.get(f"{NOTES_API}/notes", token=tokens, timeout=5)
    answer.raise_for_status()
    return render_template_string(
        "<h1>Hello, {{ person.name }}</h1>{% for note in notes %}<p>{{ note }}{% endfor %}",
        person=tokens["userinfo"],
        notes=answer.json()["notes"],
    )
