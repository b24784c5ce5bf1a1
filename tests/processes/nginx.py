"""Runs one of the examples in a real nginx."""

from cryptography import x509

from tests.processes.shared_servers import listening
from tests.support.certificates import Certificate
from tests.support.programs import ROOT, replaced, require


def nginx_with(example, folder, port, replacements):
    """`replacements` put this machine's ports and files in place of the example's."""
    nginx = require("nginx", "nginx-light", ["/usr/sbin"])
    site = replaced((ROOT / "examples" / example).read_text(), replacements)
    temporary = "".join(
        f"{kind}_temp_path {folder};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}\n"
        f"http {{ access_log off; {temporary}\n{site} }}"
    )
    return listening([nginx, "-e", "stderr", "-c", folder / "nginx.conf"], folder, port)


_ABOUT_NOTES = "resource=https://notes.example.com&ability=notes:read"


def nginx_asking_the_server(folder, port, server_port, application_url, query=_ABOUT_NOTES):
    """examples/nginx.conf, without TLS."""
    replacements = {
        "listen 443 ssl": f"listen 127.0.0.1:{port}",
        "ssl_certificate": "# ssl_certificate",
        "X-Forwarded-Proto https": "X-Forwarded-Proto http",
        "X-Forwarded-Host wiki.example.com": f"X-Forwarded-Host 127.0.0.1:{port}",
        "127.0.0.1:8000": f"127.0.0.1:{server_port}",
        "http://127.0.0.1:8080": application_url,
        _ABOUT_NOTES: query,
    }
    return nginx_with("nginx.conf", folder, port, replacements)


def nginx_ending_tls(folder, ports, authority, server_port, api_url):
    """examples/nginx-mtls.conf at localhost: `ports` are for people, for clients and of the API."""
    certificate = Certificate("CN=localhost", authority, names=[x509.DNSName("localhost")])
    pem = str(certificate.save(folder / "site.pem"))
    replacements = {
        f"443 ssl;\n    server_name {name}.example.com": f"127.0.0.1:{port} ssl"
        for name, port in zip(("id", "mtls.id", "notes"), ports, strict=True)
    } | {
        "/etc/ssl/example.com.pem": pem,
        "/etc/ssl/example.com.key": pem,
        "127.0.0.1:8000;": f"127.0.0.1:{server_port};",
        "http://127.0.0.1:8001;": f"{api_url};",
    }
    return nginx_with("nginx-mtls.conf", folder, ports[-1], replacements)
