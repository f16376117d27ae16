"""The certificates for an OPC UA connection."""

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.source_settings import OpcUaSettings
from mpn_runtime.text.wording import listed


class Security:
    """The certificates and key of an OPC UA connection.

    Read once, so that a mistake shows at the start. Files may be PEM or DER, whatever they are called.
    """

    def __init__(self, settings: OpcUaSettings) -> None:
        self._settings = settings
        files = [path for path in (settings.cert_file, settings.key_file, settings.server_cert_file) if path]
        try:
            own, key, server = (path.read_bytes() for path in files)
            self._own, self._server = (
                (x509.load_pem_x509_certificate if b"-----BEGIN" in each else x509.load_der_x509_certificate)(each)
                for each in (own, server)
            )
            load = serialization.load_pem_private_key if b"-----BEGIN" in key else serialization.load_der_private_key
            form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            self._key = load(key, None).private_bytes(serialization.Encoding.DER, *form)
            names = self._own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            self._uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (OSError, ValueError, TypeError) as error:
            raise MpnError(
                f"cannot load the OPC UA certificates ({listed(map(str, files))}): {reason_of(error)}"
            ) from error
        except (x509.ExtensionNotFound, IndexError):
            raise MpnError(f"{files[0]} has no URI among its alternative names, which OPC UA demands") from None

    async def give_to(self, client: Client) -> None:
        own, server = (each.public_bytes(serialization.Encoding.DER) for each in (self._own, self._server))
        client.application_uri = self._uri
        await client.set_security(
            getattr(security_policies, f"SecurityPolicy{self._settings.policy}"),
            uacrypto.CertProperties(own, "der"),
            uacrypto.CertProperties(self._key, "der"),
            server_certificate=uacrypto.CertProperties(server, "der"),
            mode=ua.MessageSecurityMode[self._settings.mode],
        )
