# Support for a run apart from its rules: the folder lock, and the monitoring of Slurm jobs.

from jmls.studies.running.lock import RunLock
from jmls.studies.running.slurm_jobs import cancel_leftovers

if workflow.storage_settings.default_storage_provider:
    refuse(
        "jmls reads its stored results to tell whether they are current, and with "
        "--default-storage-provider they are not here to read. Leave it out, and copy results/ "
        "to the storage afterwards."
    )

# A job in a conda environment finds jmls there: see envs/jmls.post-deploy.sh.
os.environ.update(JMLS_IMPORT_PATH=str(PACKAGE.parent))

if find_spec("snakemake_executor_plugin_slurm"):
    from jmls.studies.running.slurm_executor import install

    install()

# Unlike Snakemake's own lock, this one ends with its process, so a killed run resumes unaided.
RUN_LOCK = RunLock(Path(".snakemake"))
if "--unlock" in sys.argv:
    RUN_LOCK.remove()


onstart:
    try:
        RUN_LOCK.acquire()
        cancel_leftovers(logger.warning)
    except InputError as error:
        refuse(str(error))
