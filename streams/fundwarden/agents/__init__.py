"""The Faust worker: router, shards and publisher."""
