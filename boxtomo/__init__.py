"""Box tomography. The public interface is `boxtomo.api`; every other module is internal."""
