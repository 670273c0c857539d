"""xllamacpp as a program that takes the flags of `llama-server` that TTSP uses."""

import argparse
import os
import sys
import threading
from importlib import import_module

TEXTS = ("model", "mmproj", "alias", "host", "slot-save-path")
NUMBERS = (
    "port",
    "threads",
    "parallel",
    "ctx-size",
    "image-min-tokens",
    "image-max-tokens",
    "cache-ram",
)


def serve(given: argparse.Namespace) -> None:
    xllamacpp = import_module("xllamacpp")
    params = xllamacpp.CommonParams()
    params.model.path, params.mmproj.path = given.model, given.mmproj
    params.model_alias, params.api_keys = {given.alias}, [os.environ["LLAMA_API_KEY"]]
    params.hostnames, params.port = [given.host], given.port
    params.n_parallel, params.n_ctx = given.parallel, given.ctx_size
    params.image_min_tokens = given.image_min_tokens
    params.image_max_tokens = given.image_max_tokens
    params.cpuparams.n_threads = params.cpuparams_batch.n_threads = given.threads
    params.slot_save_path = given.slot_save_path + os.sep
    params.cache_ram_mib, params.cache_idle_slots = given.cache_ram, False
    params.ui, params.warmup, params.endpoint_metrics = False, False, True
    # Weights that are repacked for the CPU would otherwise also stay mapped from their file.
    params.load_mode = xllamacpp.llama_load_mode.LLAMA_LOAD_MODE_NONE
    _server = xllamacpp.Server(params)  # It serves for as long as it is referred to.
    threading.Event().wait()


def list_devices() -> None:
    for device in import_module("xllamacpp").get_device_info():
        total, free = device["memory_total"] >> 20, device["memory_free"] >> 20
        print(f"  {device['name']}: {device['description']} ({total} MiB, {free} MiB free)")


if __name__ == "__main__":
    if "--list-devices" in sys.argv:
        list_devices()
        sys.exit()
    parser = argparse.ArgumentParser()
    for name in TEXTS + NUMBERS:
        parser.add_argument(f"--{name}", type=int if name in NUMBERS else str, required=True)
    serve(parser.parse_args())
