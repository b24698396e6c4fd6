import pickle

import pytest

from mdcw_archive.remote.url import Url
from mdcw_archive.storage import file_name, located


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("http://ann:hush@host:80/a@2x.mdcw", "http://host:80/a@2x.mdcw"),
        ("http://host:80/a@2x.mdcw", "http://host:80/a@2x.mdcw"),
        ("https://hush@host/a?X-Amz-Signature=hush#hush", "https://host/a"),
        ("https://ann:hu@sh@[::1]:80/a?hush", "https://[::1]:80/a"),
        ("https://ann:hu#s?h@host/a", "https://host/a"),
        ("s3://KEY:hu/sh@bucket/why?.mdcw", "s3://bucket/why?.mdcw"),
        ("az://box/a?sv=1&sig=hu/sh", "az://box/a"),
        ("zip://a::simplecache::ftp://ann:hush@host/all.zip", "zip://a::simplecache::ftp://host/all.zip"),
    ],
)
def test_the_text_of_a_url_holds_no_credentials(given, shown):
    url = pickle.loads(pickle.dumps(Url(given)))
    assert (f"{url}", repr(url), url.given) == (shown, repr(shown), given)


def test_a_name_is_quoted_and_goes_before_the_signature():
    url = Url("http://ann:p%40ss@host/a%20b/?sig=x%2Fy%3D").child("sub/50% #1?.mdcw")
    assert url.for_request() == "http://ann:p%40ss@host/a%20b/sub/50%25%20%231%3F.mdcw?sig=x%2Fy%3D"
    assert file_name(url) == "50% #1?.mdcw"


def test_credentials_are_taken_out_of_the_messages_of_libraries():
    url = Url("ftp://annabel:hush%21@host/a?sig=secret")
    message = url.scrub("530 annabel with hush! is refused at url='ftp://u:p@other/b?k=v' (secret)")
    assert message == "530 *** with *** is refused at url='ftp://other/b' (***)"


@pytest.mark.parametrize("path", ["scans", "a:b", "./http://host", "c://scans", "a::b", "/x/s3://y"])
def test_local_paths_are_not_taken_for_urls(path):
    assert not isinstance(located(path), Url)
