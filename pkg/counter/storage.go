package counter

// Objects counts what the cache holds, in memory and on disk together.
type Objects struct {
	Objects Gauge   `name:"n_object" help:"Objects in the cache"`
	Expired Counter `name:"n_expired" help:"Objects removed because their ttl, grace and keep had run out"`
	Evicted Counter `name:"n_lru_nuked" help:"Objects and slices evicted from the cache to make room; dropping the memory copy of a stored object does not count"`
	Bans    Gauge   `name:"bans" help:"Bans that have not yet been tested against every object"`
	Banned  Counter `name:"bans_obj_killed" help:"Objects removed by bans"`
	Purged  Counter `name:"n_obj_purged" help:"Objects removed or expired by purges of a URL"`
}

// Engine holds the counters that belong to no single device.
type Engine struct {
	VarySpecs      Gauge   `name:"g_varyspec" help:"Distinct Vary specifications in memory"`
	VaryTable      Gauge   `name:"g_varyspec_bytes" format:"B" help:"Size of the table of Vary specifications"`
	Tags           Gauge   `name:"g_ykey_keys" help:"Entries in the tag indexes, one for each tag of each object"`
	TagPurged      Counter `name:"c_ykey_purged" help:"Objects purged by tag"`
	NoStores       Counter `name:"c_ephemeral_no_stores" help:"Objects kept in memory only because no store was available for them"`
	ChoseNone      Counter `name:"c_ephemeral_none" help:"Objects kept in memory only because the stores setting chose none"`
	Shortlived     Counter `name:"c_ephemeral_shortlived" help:"Objects kept in memory only because they were short-lived"`
	QueueTooLong   Counter `name:"c_ephemeral_queue" help:"Objects kept in memory only because the store's queue was too long"`
	NoRoom         Counter `name:"c_ephemeral_no_room" help:"Objects kept in memory only because the store could not take them"`
	FirstRequest   Counter `name:"c_ephemeral_first_request" help:"Objects kept in memory only because their store admits on the second request"`
	AdmittedOnHit  Counter `name:"c_admitted_on_hit" help:"Objects written to a second-request store after a hit in memory"`
	AdmittedOnMiss Counter `name:"c_admitted_on_miss" help:"Objects that a second-request store took while they were fetched, since they had been asked for before"`
	AdmitPostponed Counter `name:"c_admit_postponed" help:"Objects that were hit in memory, but that their second-request store could not take then"`
	PassedThrough  Counter `name:"c_passed_through" help:"Objects that neither a store nor memory could keep"`
	Demoted        Counter `name:"c_demoted" help:"Objects moved to a slower store"`
	Promoted       Counter `name:"c_promoted" help:"Objects moved back to a faster store"`
	Orphans        Counter `name:"c_orphaned_slices" help:"Slices removed because their object had left the cache"`
}

// Memory counts the memory cache and its governor.
type Memory struct {
	Bytes              Gauge   `name:"g_bytes" format:"B" help:"Keys, headers and bodies in memory"`
	BytesEphemeral     Gauge   `name:"g_bytes_ephemeral" format:"B" help:"Bytes of objects that are in memory only"`
	BytesPersisted     Gauge   `name:"g_bytes_persisted" format:"B" help:"Bytes in memory that a store holds too"`
	Space              Gauge   `name:"g_space" format:"B" help:"Bytes that the memory cache may still take"`
	Objects            Gauge   `name:"g_objects" help:"Objects in memory"`
	ObjectsEphemeral   Gauge   `name:"g_objects_ephemeral" help:"Objects that are in memory only"`
	SlicesEphemeral    Gauge   `name:"g_slices_ephemeral" help:"Slices of large objects that are in memory only"`
	ObjectsPersisted   Gauge   `name:"g_objects_persisted" help:"Objects in memory that a store holds too"`
	Target             Gauge   `name:"g_target" format:"B" help:"The memory target"`
	Resident           Gauge   `name:"g_resident" format:"B" help:"Resident size of the process"`
	Allocations        Counter `name:"c_allocation" help:"Allocations in the memory cache"`
	AllocationFailures Counter `name:"c_allocation_failure" help:"Allocations that failed because readers and fetches held all memory"`
	Evictions          Counter `name:"c_eviction" help:"Objects and pages evicted from memory"`
	Hits               Counter `name:"c_memcache_hit" help:"Objects and slices found in memory"`
	Misses             Counter `name:"c_memcache_miss" help:"Objects and slices that had to be read from a store"`
}

// Book counts for one book.
type Book struct {
	Online       Gauge   `name:"online" help:"1 while the book is in service"`
	Stalled      Gauge   `name:"g_stalled" help:"1 while the book is bypassed because its drive does not answer"`
	Stalls       Counter `name:"c_stalls" help:"Times that the drive did not answer for about a second"`
	Objects      Gauge   `name:"g_objects" help:"Objects in the book"`
	Slices       Gauge   `name:"g_slices" help:"Slices of large objects in the book"`
	SlotsUsed    Gauge   `name:"g_slots_used" help:"Slots in use"`
	SlotsUnused  Gauge   `name:"g_slots_unused" help:"Free slots"`
	Unreachable  Gauge   `name:"g_unreachable_objects" help:"Objects whose store is offline"`
	JournalBytes Gauge   `name:"g_journal_bytes" format:"B" help:"Bytes in the slot journal that await a checkpoint"`
	JournalSpace Gauge   `name:"g_journal_space" format:"B" help:"Free bytes in the slot journal"`
	Liberated    Counter `name:"c_objects_liberated" help:"Objects and slices evicted to free their slots"`
	TagPurged    Counter `name:"c_ykey_purged" help:"Objects purged by tag"`
	Commits      Counter `name:"c_commits" help:"Commits, each of which makes a batch of changes durable"`
	LineWaits    Counter `name:"c_journal_waits" help:"Writes that waited because the pending batch was full (slotjournal_line_len)"`
	Checkpoints  Counter `name:"c_checkpoints" help:"Checkpoints, each of which applies the journal to the tables"`
	BytesWritten Counter `name:"c_bytes_written" format:"B" help:"Bytes written to the book"`
	ReadErrors   Counter `name:"c_read_errors" help:"Reads that failed with an I/O error"`
}

// BanJournal counts for the ban journal of one book.
type BanJournal struct {
	Bytes    Gauge `name:"g_bytes" format:"B" help:"Bytes used by bans"`
	Space    Gauge `name:"g_space" format:"B" help:"Bytes left for bans"`
	Bans     Gauge `name:"g_bans" help:"Bans in the journal"`
	Overflow Gauge `name:"g_overflow_bans" help:"Bans that did not fit, and are being applied at once"`
}

// Store counts for one store.
type Store struct {
	Online             Gauge   `name:"online" help:"1 while the store is in service"`
	Stalled            Gauge   `name:"g_stalled" help:"1 while the store is bypassed because its drive does not answer"`
	Stalls             Counter `name:"c_stalls" help:"Times that the drive did not answer for about a second"`
	Objects            Gauge   `name:"g_objects" help:"Objects in the store"`
	Slices             Gauge   `name:"g_slices" help:"Slices of large objects in the store"`
	BytesUsed          Gauge   `name:"g_bytes_used" format:"B" help:"Bytes used by objects"`
	BytesUnused        Gauge   `name:"g_bytes_unused" format:"B" help:"Bytes not used by any object"`
	BytesFragmented    Gauge   `name:"g_bytes_fragmented" format:"B" help:"Unused bytes in holes smaller than reserve_minchunksize, as of each segment's last remap"`
	Reserve            Gauge   `name:"g_reserve_bytes" format:"B" help:"Bytes in long free runs that are ready for writers; without a running server, in all long free runs"`
	Segments           Gauge   `name:"g_segments" help:"Segments in the store"`
	Queued             Gauge   `name:"g_io_queued" help:"I/O requests queued behind those in flight"`
	Reads              Counter `name:"c_io_finished_read" help:"Reads completed"`
	Writes             Counter `name:"c_io_finished_write" help:"Writes completed"`
	BytesRead          Counter `name:"c_io_finished_bytes_read" format:"B" help:"Bytes read"`
	BytesWritten       Counter `name:"c_io_finished_bytes_write" format:"B" help:"Bytes written"`
	Limited            Counter `name:"c_io_limited" help:"Reads and new objects that found the queue too long"`
	AllocationFailures Counter `name:"c_allocation_failure" help:"Writes for which no room could be made"`
	Pruned             Counter `name:"c_segment_pruned_objects" help:"Objects and slices evicted to make free runs"`
	Remaps             Counter `name:"c_segment_remaps" help:"Times that a segment's free space was recomputed"`
	BytesMoved         Counter `name:"c_bytes_moved" format:"B" help:"Bytes of hot objects that were moved to make free runs"`
	ChecksumFailures   Counter `name:"c_checksum_failure" help:"Reads that did not match their checksum"`
	ReadErrors         Counter `name:"c_read_errors" help:"Reads that failed with an I/O error"`
}

// Category counts for one leaf of the category tree.
type Category struct {
	Bytes     Gauge   `name:"g_bytes" format:"B" help:"Bytes in memory"`
	Objects   Gauge   `name:"g_objects" help:"Objects in memory"`
	Evictions Counter `name:"c_eviction" help:"Objects and pages evicted from memory"`
	Hits      Striped `name:"c_memcache_hit" help:"Objects and slices found in memory"`
	Misses    Counter `name:"c_memcache_miss" help:"Objects and slices that had to be read from a store"`
}

const categoryPrefix = "MSE4_CAT"

func (*Objects) prefix() string    { return "MAIN" }
func (*Engine) prefix() string     { return "MSE4" }
func (*Memory) prefix() string     { return "MSE4_MEM" }
func (*Book) prefix() string       { return "MSE4_BOOK" }
func (*BanJournal) prefix() string { return "MSE4_BANJRN" }
func (*Store) prefix() string      { return "MSE4_STORE" }
func (*Category) prefix() string   { return categoryPrefix }
