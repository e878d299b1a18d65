"""Python's side of the listener in `engine/listener`.

Python starts and stops it, hands it vocabularies and credentials, answers its questions and
writes its log. Nothing here runs for an ordinary call.
"""

from lengthmax.server.listener.bridge import ADMIN_HEADER, Listener, Route
from lengthmax.server.listener.credentials import Credentials

__all__ = ["ADMIN_HEADER", "Credentials", "Listener", "Route"]
