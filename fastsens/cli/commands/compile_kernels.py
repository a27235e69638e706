"""`fastsens compile`."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, as_completed

import click

from fastsens_kernels.cache import cache_folder
from fastsens_kernels.threads import available_cores

from ...output.terminal import say
from ..warm_up import STUDIES, warm_up


@click.command("compile")
def compile_kernels() -> None:
    """Compile all kernels now, so that no later run has to.

    It uses all cores, and takes about a minute. Run it when you build an image or set up a
    cluster. The kernels serve one kind of processor. They are kept beside the package, or in
    the folder that NUMBA_CACHE_DIR names.

    \b
    Examples:
      fastsens compile
    """
    if (folder := cache_folder()) is None:
        raise click.ClickException(
            "there is nowhere to keep compiled kernels; set NUMBA_CACHE_DIR to a folder that can "
            "be written"
        )
    # Numba compiles one kernel at a time in each process.
    workers, context = min(available_cores(), len(STUDIES)), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context) as pool:
        for done in as_completed([pool.submit(warm_up, name) for name in STUDIES]):
            say(f"Ready: {done.result()}")
    say(f"All kernels are compiled, and kept under {folder.parent}")
