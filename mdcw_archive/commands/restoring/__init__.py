"""What comes back from a container for a request. `unpack`, `verify` and the proof in `pack` all ask here."""

from mdcw_archive.commands.restoring.jpeg import JpegRestorer
from mdcw_archive.commands.restoring.picture import PictureRestorer
from mdcw_archive.commands.restoring.restorer import Request, Restorer
from mdcw_archive.commands.restoring.stored import StoredRestorer
from mdcw_archive.container.header import Container, Payload
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.picture import PicturePayload
from mdcw_archive.container.reading import ContainerFile
from mdcw_archive.container.stored import StoredPayload

RESTORERS: dict[type[Payload], type[Restorer]] = {
    PicturePayload: PictureRestorer,
    JpegPayload: JpegRestorer,
    StoredPayload: StoredRestorer,
}


def restorer_of(container: Container) -> Restorer:
    """Give the restorer of all of a container, in its source's format."""
    return RESTORERS[type(container.header.payload)](container=container)


def restorer_for(opened: ContainerFile, request: Request) -> Restorer:
    """Give the restorer that comes as near to a request as the container allows."""
    return RESTORERS[type(opened.header.payload)].for_request(opened, request)
