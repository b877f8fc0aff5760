#!/bin/bash
{# For PBS Professional and OpenPBS. To change this, copy it to hpc/pbs.sh in your study. #}
#PBS -N {{ name }}
#PBS -S /bin/bash
#PBS -V
#PBS -j oe
#PBS -l walltime={{ "%02d:%02d:00" % (minutes // 60, minutes % 60) }}
{% if ranks %}
#PBS -l select={{ ranks }}:ncpus=1:mpiprocs=1
{% else %}
#PBS -l select=1:ncpus={{ cpus }}{{ ":mem=%dmb" % memory_mb if memory_mb else "" }}
{% endif %}
{% if array %}
#PBS -J 1-{{ array }}
#PBS -r y
{% endif %}
{% if after %}
#PBS -W depend=afterany:{{ after | join(":") }}
{% endif %}
{% for option in options %}
#PBS {{ option }}
{% endfor %}

{{ setup }}
# PBS gives no warning of the wall time.
(sleep {{ 60 * (minutes - warning_minutes) }} && kill -USR1 $$) >/dev/null 2>&1 &
exec {{ command }} {{ '"$PBS_ARRAY_INDEX"' if array else index }}
