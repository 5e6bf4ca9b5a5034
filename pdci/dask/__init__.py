"""An index in shards, on the workers of a dask.distributed cluster. See docs/dask.md.

_index.py      the public class: checks, routes by id, and merges
_cluster.py    where each shard is; calls that cannot hang; recovery
_shard.py      what runs on a worker
_pieces.py     cuts points into one piece a shard, on the client or on the workers
_manifest.py   the file that makes a folder of shards one save
"""

from pdci._runtime import extras

with extras.needing("dask", "pdci.dask"):
    from pdci.dask._cluster import ShardLostError
    from pdci.dask._index import ShardedIndex, load

__all__ = ["ShardLostError", "ShardedIndex", "load"]
