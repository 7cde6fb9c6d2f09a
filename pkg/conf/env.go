package conf

import "time"

// Env holds the storage settings, from the [env] table.
type Env struct {
	MemoryTarget        MemoryTarget
	MemcacheChunkSize   int64
	VarylibTableSize    int64
	StatelogPath        string
	RequireAllDevices   bool
	IOTimeout           time.Duration // 0 waits for a device for ever
	DefaultSubdivisions int
	DefaultStoreSelect  StoreSelect
	DefaultCategory     string // a leaf's dotted path, or FailCategory
	DefaultStores       string // a tag, book id, store id, AllStores or NoStores
	Shortlived          time.Duration
	Eviction            Eviction
	Categories          []Category // the children of the root
	Books               []Book
}

// Reserved words that may stand in place of the name of a category or a store.
const (
	FailCategory = "fail"
	AllStores    = "all"
	NoStores     = "none"
)

// MemoryTarget limits the resident size of the process. Exactly one field is set.
type MemoryTarget struct {
	Bytes   int64
	Percent float64 // of the cgroup's limit, or else of RAM
}

// Eviction names a policy that decides which objects are coldest.
type Eviction string

// The eviction policies.
const (
	Tiered     Eviction = "tiered"
	TieredSize Eviction = "tiered-size"
	LRU        Eviction = "lru"
)

// StoreSelect names a way to choose among the stores that may take an object.
type StoreSelect string

// The ways to choose a store.
const (
	SelectSize       StoreSelect = "size"
	SelectAvailable  StoreSelect = "available"
	SelectSmooth     StoreSelect = "smooth"
	SelectFlat       StoreSelect = "flat"
	SelectRoundRobin StoreSelect = "round-robin"
)

// AIOEngine names a way to do disk I/O.
type AIOEngine string

// The I/O engines.
const (
	AIOAuto    AIOEngine = "auto"
	AIOUring   AIOEngine = "iouring"
	AIOClassic AIOEngine = "classic"
)

// Admission says when a store takes an object.
type Admission string

// The kinds of admission. The zero value acts as AdmitFirstRequest.
const (
	AdmitFirstRequest  Admission = "first-request"
	AdmitSecondRequest Admission = "second-request"
)

// Category is a node of the category tree. Objects go in leaves.
type Category struct {
	Name         string // the last element of the dotted path
	MemoryWeight float64
	Subdivisions int         // 0 takes the environment's default
	Stores       []string    // each as "book.store"
	StoreSelect  StoreSelect // "" takes the environment's default
	Children     []Category
}

// Book is one device of metadata and the stores that it owns.
type Book struct {
	ID       string
	Filename string
	Size     int64 // 0 takes the whole of a block device
	Required bool
	Tags     []string

	BanJournalSize        int64
	SlotJournalPercentage float64
	SlotJournalLineLen    int

	SlotReservedHugepages      bool
	QuickslotReservedHugepages bool
	SlotHugepages              bool
	QuickslotHugepages         bool

	YkeyKeyBits  int
	YkeySlotBits int

	AIOEngine                 AIOEngine
	SlotTableAIORequests      int
	QuickslotTableAIORequests int

	SlotReserve            float64 // percent
	SlotLiberatorBatchSize int
	DebugAlloc             bool

	Stores []Store
}

// Store is one device of payload.
type Store struct {
	ID       string
	Filename string
	Size     int64 // 0 takes the whole of a block device
	Required bool
	Tags     []string // the store's own tags, without its book's

	SegmentSize           int64
	ReserveSize           int64
	ReserveMinChunkSize   int64
	AllocChunkSize        int64
	SegmentRemapThreshold float64
	LRUPainted            float64

	AIOEngine      AIOEngine
	AIORequests    int
	AIOQueueLength int

	WriteChecksum     bool
	VerifyChecksum    bool
	ChecksumAlgorithm string

	Admit    Admission
	DemoteTo string // a tag, book id or store id; "" for none
}
