"""Settings from flags, then the environment, then SSM Parameter Store."""

import os
from collections.abc import Mapping

from stefdi.errors import StefdiError, require
from stefdi.fleet import need

PREFIX = "STEFDI_FLEET_"
KAFKA_PREFIX = "STEFDI_KAFKA_"
KAFKA_FOLDER = "kafka/"


def _parameters(path: str) -> dict[str, str]:
    """Every parameter under `path`, decrypted, by the rest of its name."""
    need("boto3")
    import boto3
    from botocore.exceptions import BotoCoreError, ClientError

    folder = "/" + path.strip("/")
    try:
        paginator = boto3.client("ssm").get_paginator("get_parameters_by_path")
        pages = list(paginator.paginate(Path=folder, Recursive=True, WithDecryption=True))
    except (BotoCoreError, ClientError) as error:
        raise StefdiError(f"Cannot read {folder} from SSM Parameter Store: {error}") from None
    found = [parameter for page in pages for parameter in page["Parameters"]]
    require(found, f"SSM Parameter Store has nothing under {folder}.")
    return {each["Name"].removeprefix(folder).lstrip("/"): each["Value"] for each in found}


class Settings:
    """The flag --topic is also STEFDI_FLEET_TOPIC, and the parameter `topic` under `ssm`."""

    def __init__(self, ssm: str | None = None) -> None:
        path = ssm or os.environ.get(f"{PREFIX}SSM")
        self._stored = _parameters(path) if path else {}

    def get(self, name: str, flag: str | None, default: str | None = None) -> str | None:
        return flag or os.environ.get(PREFIX + name.upper()) or self._stored.get(name) or default

    def needed(self, name: str, flag: str | None, default: str | None = None) -> str:
        value = self.get(name, flag, default)
        require(value, f"Give --{name}, or set {PREFIX}{name.upper()}, or `{name}` under --ssm.")
        return str(value)

    def kafka(self, flags: Mapping[str, str]) -> dict[str, str]:
        """librdkafka's own properties: STEFDI_KAFKA_SASL_PASSWORD, or `kafka/sasl.password`."""
        stored = {
            name.removeprefix(KAFKA_FOLDER): value
            for name, value in self._stored.items()
            if name.startswith(KAFKA_FOLDER)
        }
        environment = {
            name.removeprefix(KAFKA_PREFIX).lower().replace("_", "."): value
            for name, value in os.environ.items()
            if name.startswith(KAFKA_PREFIX)
        }
        return {**stored, **environment, **flags}
