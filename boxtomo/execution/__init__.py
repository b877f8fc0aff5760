"""Runs tasks in this process, in worker processes, on MPI ranks or as batch jobs, and retries what fails."""
