#!/bin/bash
{# To change this, copy it to hpc/slurm.sh in your study. The manual's page on clusters lists the variables. #}
#SBATCH --job-name={{ name }}
#SBATCH --output=slurm-%j.txt
#SBATCH --time={{ minutes }}
#SBATCH --signal=B:USR1@{{ 60 * warning_minutes }}
{% if ranks %}
#SBATCH --ntasks={{ ranks }}
{% else %}
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task={{ cpus }}
{% if memory_mb %}
#SBATCH --mem={{ memory_mb }}M
{% endif %}
{% endif %}
{% if array %}
#SBATCH --array=1-{{ array }}
{% endif %}
{% if after %}
#SBATCH --dependency=afterany:{{ after | join(":") }}
{% endif %}
{% for option in options %}
#SBATCH {{ option }}
{% endfor %}

{{ setup }}
exec {{ command }} {{ '"$SLURM_ARRAY_TASK_ID"' if array else index }}
