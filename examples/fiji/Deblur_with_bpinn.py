#@ ImagePlus (label="Picture") picture
#@ ImagePlus (label="Point spread function") psf
#@ String (label="Service", value="http://127.0.0.1:8000") url
#@ String (label="API key", style="password") key
#@output ImagePlus mean
#@output ImagePlus std
"""Deblurs an open picture or stack in Fiji, and opens the estimate and its uncertainty.

This is Jython, which is Python 2.7. Fiji fills in the names above from a dialog.
"""

import json

from ij import IJ
from ij.io import FileSaver, Opener
from jarray import zeros
from java.io import ByteArrayOutputStream
from java.lang import String
from java.net import URL


def call(route, body=None):
    """Posts the bytes, or with none gets the route. The reply is in bytes."""
    connection = URL(url.strip().rstrip("/") + route).openConnection()
    connection.setRequestProperty("X-API-Key", key.strip())
    if body is not None:
        connection.setDoOutput(True)
        connection.setRequestProperty("Content-Type", "application/octet-stream")
        connection.getOutputStream().write(body)
    if connection.getResponseCode() == 401:
        raise RuntimeError("The API key is missing or wrong.")
    if connection.getResponseCode() >= 300:
        raise RuntimeError(decode(read(connection.getErrorStream()))["detail"].encode("utf-8"))
    return read(connection.getInputStream())


def read(stream):
    content, block = ByteArrayOutputStream(), zeros(65536, "b")
    for count in iter(lambda: stream.read(block), -1):
        content.write(block, 0, count)
    stream.close()
    return content.toByteArray()


def decode(reply):
    return json.loads(String(reply, "UTF-8").toString())


def encode(document):
    return String(json.dumps(document)).getBytes("UTF-8")


def upload(image):
    """As a TIFF, which carries the axes and the pixel size."""
    return decode(call("/v1/files", FileSaver(image).serialize()))["id"]


def finished(job):
    IJ.resetEscape()
    while not job["done"]:
        IJ.showStatus("bpinn: " + job["message"] + " (Esc cancels)")
        IJ.showProgress(job["progress"])
        if IJ.escapePressed():
            call("/v1/jobs/" + job["id"] + "/cancel", encode({}))
        job = decode(call("/v1/jobs/" + job["id"] + "?wait=1"))
    IJ.showProgress(1.0)
    for warning in job["warnings"]:
        IJ.log("bpinn: " + warning["message"])
    if job["status"] != "succeeded":
        raise RuntimeError((job["error"] or "The job was canceled.").encode("utf-8"))
    return job


def result(job, array):
    image = Opener().deserialize(call(job["results"][array]))
    image.setTitle(picture.getShortTitle() + " " + array)
    return image


request = {"measurement": upload(picture), "operator": {"kind": "convolution", "psf": upload(psf)}}
job = finished(decode(call("/v1/inversions", encode(request))))
mean, std = result(job, "mean"), result(job, "std")
