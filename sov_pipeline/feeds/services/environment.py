"""The HTTP client as the environment sets it up: its proxy and its certificates. A variable that is wrong is named."""

import os
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import proxy_bypass

import httpx

from sov_pipeline.feeds.services.faults import ServiceFault


def open_client(**options: Any) -> httpx.Client:
    """No message repeats a proxy's address, which may hold a password."""
    try:
        certificates = httpx.create_ssl_context()
    except (OSError, ValueError) as error:
        names = _set("SSL_CERT_FILE", "SSL_CERT_DIR", "SSLKEYLOGFILE") or ["the system's certificates"]
        why = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else "it can't be opened"
        raise ServiceFault(f"the file that {' or '.join(names)} names is of no use: {why}. Mend or unset it") from None
    try:
        return httpx.Client(verify=certificates, **options)
    except (ValueError, ImportError, httpx.InvalidURL):
        raise ServiceFault(_faulty_proxy()) from None


def suspects(url: str, error: Exception) -> str:
    """For the end of a message on a failed request: the variable that may be the cause, if there is one."""
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        folder = os.environ.get("SSL_CERT_DIR")
        if folder and not os.environ.get("SSL_CERT_FILE") and not Path(folder).is_dir():
            return "; SSL_CERT_DIR names no folder"
        return f"; {' or '.join(_set('SSL_CERT_FILE', 'SSL_CERT_DIR')) or 'SSL_CERT_FILE'} must name its issuer"
    parts = urlsplit(url)
    if (names := _set(f"{parts.scheme}_proxy") or _set("all_proxy")) and not proxy_bypass(str(parts.hostname)):
        return f"; it went by the proxy that {' or '.join(names)} names"
    return ""


def _set(*names: str) -> list[str]:
    """Those of the variables that have a value, as the environment spells them."""
    return sorted(name for name, value in os.environ.items() if value and name.upper() in map(str.upper, names))


def _faulty_proxy() -> str:
    for name in _set("http_proxy", "https_proxy", "all_proxy"):
        value = os.environ[name]
        try:
            httpx.HTTPTransport(proxy=value if "://" in value else f"http://{value}").close()
        except ImportError:
            return f"{name} names a SOCKS proxy. Install `httpx[socks]`, or name an http one"
        except (ValueError, httpx.InvalidURL):
            return f"{name} is no proxy's address. Write it as in http://proxy.example.org:3128, or unset it"
    return f"{' or '.join(_set('no_proxy')) or 'NO_PROXY'} is no list of hosts. Write it as in localhost,example.org"
