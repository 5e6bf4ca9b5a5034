"""An index in shards, on the workers of a dask.distributed cluster."""

# _index.py      the public class
# _sharded.py    its backend: updates, all or nothing
# _snapshot.py   what the client knows, and lookups
# _staging.py    gets new points to the shards that own them
# _saves.py      saving and loading, and the manifest that makes a folder of shards one save
# _queries.py    asks every shard, and merges
# _cluster.py    where each shard is; calls that cannot hang; recovery
# _shard.py      what runs on a worker
# _presence.py   keeps a worker from being retired, frees its shards, and answers small queries
# _pieces.py     cuts points into one piece a shard, on the client or on the workers
# _folder.py     a local folder, or a URL
# _holds.py      keeps a save from being deleted while an index may need it to recover

from pdci._base.runtime import extras

with extras.needing("dask", "pdci.dask"):
    from pdci.dask._cluster import ShardLostError
    from pdci.dask._index import ShardedIndex, load

__all__ = ["ShardLostError", "ShardedIndex", "load"]
