"""For any WSGI server: `gunicorn wsgi:app`. AUTHSERVER_CONFIG may name a settings file."""

from authserver.web.app import app_from_environment

application = app = app_from_environment()
