package conf

import "mse/pkg/format"

// MinStoreSize is the size of the smallest store that a configuration may have.
const MinStoreSize = 10 * MiB

// DefaultStore returns a store with default settings.
func DefaultStore(id, filename string, size int64) Store {
	store := withDefaults(new(Store))
	store.ID, store.Filename, store.Size = id, filename, size

	return *store
}

func (s *Store) keys() []key {
	return []key{
		{
			name:     "id",
			required: true,
			value:    identifier.in(&s.ID),
			meaning:  "The store's name, unique within its book. In full it is BOOK.STORE.",
		},
		{
			name:     "filename",
			required: true,
			value:    filePath.in(&s.Filename),
			meaning:  "The file or block device.",
		},
		{
			name:        "size",
			value:       deviceSize(MinStoreSize, format.MaxStoreSize).in(&s.Size),
			defaultText: "the whole of a block device; required for a file",
			meaning:     "The store's size.",
		},
		{
			name:    "required",
			value:   boolean.in(&s.Required),
			meaning: "Refuse to start without this store.",
		},
		{
			name:    "tags",
			value:   listOf(word).in(&s.Tags),
			meaning: "Names by which rules, default_stores and demote_to can choose it.",
		},
		{
			name:    "segment_size",
			value:   size(4*KiB, 4*GiB).in(&s.SegmentSize).or(GiB),
			meaning: "The size of the part of the store that one writer holds at a time. It is rounded. It is also reduced if memory_target is small, and so that a small store still has several segments.",
		},
		{
			name:    "reserve_size",
			value:   size(0, unlimited).in(&s.ReserveSize).or(10 * GiB),
			meaning: "Free space that background eviction keeps ready for writers, capped at 3% of the store.",
		},
		{
			name:    "reserve_minchunksize",
			value:   size(16*KiB, 8*MiB).in(&s.ReserveMinChunkSize).or(512 * KiB),
			meaning: "The smallest run of contiguous free space that counts towards the reserve.",
		},
		{
			name:    "alloc_chunksize",
			value:   size(4*KiB, unlimited).in(&s.AllocChunkSize).or(2 * MiB),
			meaning: "Size of the chunks that a large object is cut into.",
		},
		{
			name:    "segment_remap_threshold",
			value:   number(0, 1).in(&s.SegmentRemapThreshold).or(0.9),
			meaning: "When a segment's fill drops below this fraction, its free space is recomputed, so that writers can reuse its holes.",
		},
		{
			name:    "lru_painted",
			value:   number(0, 1).in(&s.LRUPainted).or(0.33),
			meaning: "The fraction of the objects, coldest first, that may be evicted to clear a contiguous run of space.",
		},
		{
			name:    "aio_engine",
			value:   aioEngine.in(&s.AIOEngine).or(AIOAuto),
			meaning: "The I/O engine that reads and writes the store.",
		},
		{
			name:    "aio_requests",
			value:   integer(1, maxAIORequests).in(&s.AIORequests).or(128),
			meaning: "The most I/O requests in flight.",
		},
		{
			name:    "aio_queue_length",
			value:   integer(1, maxQueueLength).in(&s.AIOQueueLength).or(256),
			meaning: "The most I/O requests queued behind those in flight. When the queue is full, a read waits and a new object stays in memory only.",
		},
		{
			name:    "write_checksum",
			value:   boolean.in(&s.WriteChecksum).or(true),
			meaning: "Checksum the payload when it is written.",
		},
		{
			name:    "verify_checksum",
			value:   boolean.in(&s.VerifyChecksum).or(true),
			meaning: "Verify the payload when it is read. Without it, damage on the drive can reach clients.",
		},
		{
			name:    "chksum_algorithm",
			value:   oneOf("xxh3").in(&s.ChecksumAlgorithm).or("xxh3"),
			meaning: "The checksum algorithm for the payload.",
		},
		{
			name:    "admit",
			value:   oneOf(AdmitFirstRequest, AdmitSecondRequest).in(&s.Admit).or(AdmitFirstRequest),
			meaning: "When an object is written to the store. With second-request it stays in memory until it is asked for again, which spares the drive most writes. A restart loses the objects that were asked for only once.",
		},
		{
			name:    "demote_to",
			value:   word.in(&s.DemoteTo),
			meaning: "A tag or id of slower stores. Objects evicted from this store move to those stores, and move back when they become hot.",
		},
	}
}

func (*Store) obsoleteKeys() []string {
	return []string{
		"align", "minfreechunk", "journal_size", "aio_db_handles",
		"aio_write_queue_overflow", "aio_write_queue_overflow_len",
		"waterlevel", "waterlevel_painted", "waterlevel_threads", "waterlevel_minchunksize",
		"waterlevel_hysterisis", "waterlevel_hysteresis", "waterlevel_snipecount",
	}
}
