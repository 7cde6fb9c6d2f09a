package conf

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// everyKey gives each storage key a value that no other has, so that crossed wires show.
const everyKey = `
env: {
	memory_target = "40%"; memcache_chunksize = "8k"; varylib_tblsize = 12288; storage_statelog_path = "state";
	require_all_devices = TRUE; io_timeout = "7s"; default_subdivisions = 2; default_store_select = "flat";
	default_category = "media.video"; default_stores = "fast"; shortlived = 1.5; eviction = "tiered-size";
	books = ({
		id = "b"; filename = "/b"; size = "2000000"; required = true; tags = "fast";
		banjournal_size = 0; slotjournal_percentage = 1; slotjournal_line_len = 3;
		slot_reserved_hugepages = true; quickslot_hugepages = true;
		ykey_key_bits = 4; ykey_slot_bits = 5; aio_engine = "classic";
		slot_table_aio_requests = 6; quickslot_table_aio_requests = 7;
		slot_reserve = 8.5; slot_liberator_batch_size = 9; debug_alloc = true;
		stores = ({
			id = "s"; filename = "../s"; size = "10m"; required = true; tags = ["x", "y"];
			segment_size = "1m"; reserve_size = "2m"; reserve_minchunksize = "3m"; alloc_chunksize = "4m";
			segment_remap_threshold = 0.25; lru_painted = 0.75; aio_engine = "iouring";
			aio_requests = 10; aio_queue_length = 11; write_checksum = false; chksum_algorithm = "xxh3";
			admit = "second-request"; demote_to = "slow";
		}, { id = "slow"; filename = "/slow"; size = "1t"; });
	});
	categories: { media: {
		*memory_weight* = 3;
		video: { *stores* = ("s"); *subdivisions* = 12; *store_select* = "size"; };
		memory_weight: {};
	}; };
};`

func TestEveryKeyReachesItsField(t *testing.T) {
	config, err := Parse("/etc/mse/mse.conf", []byte(everyKey))
	if err != nil {
		t.Fatal(err)
	}

	want := Env{
		MemoryTarget: MemoryTarget{Percent: 40}, MemcacheChunkSize: 8192, VarylibTableSize: 12288, StatelogPath: "/etc/mse/state",
		RequireAllDevices: true, IOTimeout: 7 * time.Second, DefaultSubdivisions: 2, DefaultStoreSelect: SelectFlat,
		DefaultCategory: "media.video", DefaultStores: "fast", Shortlived: 1500 * time.Millisecond, Eviction: TieredSize,
		Books: []Book{{
			ID: "b", Filename: "/b", Size: 488 * 4096, Required: true, Tags: []string{"fast"},
			SlotJournalPercentage: 1, SlotJournalLineLen: 3, SlotReservedHugepages: true, QuickslotHugepages: true,
			YkeyKeyBits: 4, YkeySlotBits: 5, AIOEngine: AIOClassic, SlotTableAIORequests: 6, QuickslotTableAIORequests: 7,
			SlotReserve: 8.5, SlotLiberatorBatchSize: 9, DebugAlloc: true,
			Stores: []Store{{
				ID: "s", Filename: "/etc/s", Size: 10 * MiB, Required: true, Tags: []string{"x", "y"},
				SegmentSize: MiB, ReserveSize: 2 * MiB, ReserveMinChunkSize: 3 * MiB, AllocChunkSize: 4 * MiB,
				SegmentRemapThreshold: 0.25, LRUPainted: 0.75, AIOEngine: AIOUring, AIORequests: 10, AIOQueueLength: 11,
				VerifyChecksum: true, ChecksumAlgorithm: "xxh3", Admit: AdmitSecondRequest, DemoteTo: "slow",
			}, DefaultStore("slow", "/slow", TiB)},
		}},
		Categories: []Category{{Name: "media", MemoryWeight: 3, Children: []Category{
			{Name: "video", MemoryWeight: 1, Subdivisions: 12, Stores: []string{"b.s"}, StoreSelect: SelectSize},
			{Name: "memory_weight", MemoryWeight: 1},
		}}},
	}

	if !reflect.DeepEqual(config.Env, want) || len(config.Warnings) > 0 {
		t.Errorf("\n got %+v\nwant %+v\nwarnings %q", config.Env, want, config.Warnings)
	}

	checkConversion(t, config)
}

func TestDefaults(t *testing.T) {
	got := fmt.Sprintln(DefaultEnv(), DefaultBook("b", "f", 1), DefaultStore("s", "f", 1))
	want := fmt.Sprintln(
		Env{
			MemoryTarget: MemoryTarget{Percent: 80}, MemcacheChunkSize: 4 << 20, VarylibTableSize: 4096, IOTimeout: 20 * time.Second, DefaultSubdivisions: 4,
			DefaultStoreSelect: "smooth", DefaultCategory: "fail", DefaultStores: "all", Shortlived: 10 * time.Second, Eviction: "tiered",
		},
		Book{
			ID: "b", Filename: "f", Size: 1, BanJournalSize: 10 << 20, SlotJournalPercentage: 0.1, SlotJournalLineLen: 32768,
			YkeyKeyBits: 8, YkeySlotBits: 7, AIOEngine: "auto", SlotTableAIORequests: 128, QuickslotTableAIORequests: 128,
			SlotReserve: 0.5, SlotLiberatorBatchSize: 64,
		},
		Store{
			ID: "s", Filename: "f", Size: 1, SegmentSize: 1 << 30, ReserveSize: 10 << 30, ReserveMinChunkSize: 512 << 10,
			AllocChunkSize: 2 << 20, SegmentRemapThreshold: 0.9, LRUPainted: 0.33, AIOEngine: "auto", AIORequests: 128,
			AIOQueueLength: 256, WriteChecksum: true, VerifyChecksum: true, ChecksumAlgorithm: "xxh3", Admit: AdmitFirstRequest,
		})

	if got != want {
		t.Errorf("\n got %swant %s", got, want)
	}
}

func TestEveryStorageFieldHasAKey(t *testing.T) {
	for _, s := range []section{new(Env), new(Book), new(Store)} {
		for field, value := range reflect.ValueOf(s).Elem().Fields() {
			if !slices.ContainsFunc(s.keys(), func(k key) bool { return k.value.field() == value.Addr().Interface() }) {
				t.Errorf("no key sets %T's %s", s, field.Name)
			}
		}
	}
}

// store and book spell TOML for the tests below, on one line each.
func store(id, rest string) string {
	return fmt.Sprintf(`{ id = %q, filename = "/s/%s", size = "10m", %s },`, id, id, rest)
}

func book(id string, stores ...string) string {
	return fmt.Sprintf("[[env.books]]\nid = %q\nfilename = \"/b/%s\"\nsize = \"8m\"\nstores = [%s]\n", id, id, strings.Join(stores, " "))
}

func TestRefusals(t *testing.T) {
	one := book("b", store("s", ""))

	var many []string
	for i := range 65 {
		many = append(many, store(fmt.Sprint("s", i), ""))
	}

	for _, test := range []struct{ text, want string }{
		{"[env]\neviction = 'fifo'", `f:2: env.eviction: must be "tiered", "tiered-size" or "lru", not "fifo"`},
		{"[env]\nmemory_target = '1m'", `must be a size from 32m, or a share up to 100%, not "1m"`},
		{"[env]\nrequire_all_devices = 'yes'", `must be true or false, not "yes"`},
		{"[env]\nshortlived = -1", `must be a duration from 0s, not -1`},
		{"[env]\nevicton = 'lru'", `unknown key; did you mean "eviction"?`},
		{"[env]\nlisten = ':80'", `unknown key here; it belongs in [serve]`},
		{"[enw]", `f:1: enw: unknown key; did you mean "env"?`},
		{"[env]\nid = 'mse'", `this MSE 3 key has no counterpart; remove it`},
		{"[env]\nmemory_target = '1g'\nmemcache_size = '1g'", `f:3: env.memcache_size: means the same as env.memory_target at f:2`},
		{"env = 1", `env: must be a table, not 1`},
		{"[env.books]\nid = 'b'", `write [[env.books]], with two brackets`},
		{"[[env.books]]\nid = 'b'\nsize = '8m'", `f:1: env.books[b].filename: is required`},
		{"[[env.books]]\nid = 'b'\nfilename = '/dev/null'", `env.books[b].size: the book has no size`},
		{`env: { books = ({ id = "b"; filename = "/b"; database_size = "1g"; }) }`, `the book has no size: database_size goes with`},
		{book("9lives"), `env.books[1].id: must be 1 to 16 letters`},
		{book("b") + "ykey_slot_bits = 13", `f:6: env.books[b].ykey_slot_bits: ykey_key_bits and ykey_slot_bits must add up to at most 20, not 21`},
		{book("b", store("s", "lru_painted = nan")), `must be a number from 0 to 1, not nan`},
		{book("b", store("s", "segment_size = '5g'")), `must be a size from 4k to 4g, not "5g"`},
		{book("b", store("s", "tags = ['none']")), `"none" is reserved`},
		{book("b") + strings.Replace(book("b"), "/b/b", "/b/c", 1), `f:7: env.books[b].id: the id "b" is already taken at f:2`},
		{one + book("c", store("s", "")), `/s/s is the same file as the store b.s at f:5`},
		{book("b", many...), `has 65 stores, and the limit is 64`},
		{book("b", store("s", "demote_to = 'slow'")), `no store has the tag, id or book "slow"`},
		{book("b", store("s", "demote_to = 'b'")), `in a cycle: b.s -> b.s`},
		{book("b", store("s", "demote_to = 't'"), store("t", "demote_to = 's'")), `in a cycle: b.s -> b.t -> b.s`},
		{"[env]\ndefault_stores = 'fsat'\n" + book("b", store("s", "tags = 'fast'")), `did you mean "fast"?`},
		{"[env]\ndefault_category = 'a'\n[env.categories.a.b]", `"a" has children, and objects go in leaves such as "a.b"`},
		{"[env]\ndefault_category = 'a'", `there is no category "a"`},
		{"[env.categories.a]\nmemory_wieght = 2", `did you mean "memory_weight"?`},
		{"[env.categories.'a.b']", `the name of a category must be`},
		{"[env.categories.fail]", `"fail" is reserved`},
		{one + "[env.categories.a]\nstores = 'b.x'", `there is no store "b.x"`},
		{one + "[env.categories.a]\nstores = 's'\n[env.categories.a.b]", `only a leaf can have stores`},
		{one + "[env.categories]\nx.stores = ['s']\ny.stores = ['b.s']", `f:8: env.categories.y.stores: the store b.s is already in the category x`},
		{one + book("c", strings.Replace(store("s", ""), "/s/", "/t/", 1)) + "[env.categories.a]\nstores = 's'", `write b.s or c.s`},
		{"[serve]\nadmin = '127.0.0.1:9130'", `needs admin_token_file`},
	} {
		_, err := Parse("f", []byte(test.text))

		problems, _ := errors.AsType[Problems](err)
		if len(problems) != 1 || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s\n got %v\nwant only %s", test.text, err, test.want)
		}
	}
}

func TestTwoDevicesOnOneFileThroughLinks(t *testing.T) {
	folder := t.TempDir()
	at := func(name string) string { return filepath.Join(folder, name) }

	if err := errors.Join(
		os.Mkdir(at("real"), 0o700),
		os.WriteFile(at("real/old"), nil, 0o600),
		os.WriteFile(at("mse.toml"), nil, 0o600),
		os.Link(at("real/old"), at("hard")),
		os.Symlink("real", at("alias")),
		os.Symlink("alias/new", at("dangling")),
		os.Symlink("loop", at("loop")),
	); err != nil {
		t.Fatal(err)
	}

	for pair, same := range map[[2]string]bool{
		{"real/old", "hard"}:            true,
		{"real/old", "alias/old"}:       true,
		{"real/new", "alias/./new"}:     true,
		{"real/new", "dangling"}:        true,
		{"real/a/b", "alias/a/b"}:       true,
		{"real/new", "mse.toml"}:        true,
		{"real/new", "real/old"}:        false,
		{"real/a/new", "real/b/new"}:    false,
		{"loop", "real/old/impossible"}: false,
	} {
		text := strings.NewReplacer("/b/b", pair[0], "/s/s", pair[1]).Replace(book("b", store("s", "")))

		_, err := Parse(at("mse.toml"), []byte(text))
		if refused := err != nil && strings.Contains(err.Error(), "is the same file as"); refused != same {
			t.Errorf("%q: %v", pair, err)
		}
	}
}

func TestTheStatelogLeavesOnlyAReadOnlyFolder(t *testing.T) {
	absent, readOnly := filepath.Join(t.TempDir(), "absent"), filepath.Join(t.TempDir(), "read-only")
	if err := os.Mkdir(readOnly, 0o500); err != nil {
		t.Fatal(err)
	}

	wanted := map[string]string{absent: absent, readOnly: "/var/lib/mse"}
	if os.Geteuid() == 0 {
		wanted[readOnly] = readOnly // root can write to it
	}

	for folder, want := range wanted {
		if config, err := Parse(filepath.Join(folder, "mse.toml"), nil); err != nil || config.Env.StatelogPath != want {
			t.Errorf("%s: got %+v, %v; want %s", folder, config, err, want)
		}
	}
}

// checkConversion reads a configuration's TOML back, from another folder.
func checkConversion(t *testing.T, config *Config) {
	t.Helper()

	converted, err := Parse("/elsewhere/mse.toml", []byte(config.TOML()))
	if err != nil {
		t.Fatalf("%v in\n%s", err, config.TOML())
	}

	sameValue := func(a, b Setting) bool { return a.Key == b.Key && a.Text == b.Text }
	if !slices.EqualFunc(config.Settings(), converted.Settings(), sameValue) {
		t.Errorf("the settings changed in\n%s", config.TOML())
	}
}

func TestFilesWrittenForVarnish(t *testing.T) {
	paths, _ := filepath.Glob("../../../shared/mse-conf/*.conf")
	if len(paths) == 0 {
		t.Skip("../shared is absent")
	}

	refusals := map[string]string{
		"helm-test-INVALID-mse4.conf": "the book has no size",
		"gist-aondio-mse3.conf":       "must be a size from 10m",
	}

	for _, path := range paths {
		config, err := Load(path)

		switch want := refusals[filepath.Base(path)]; {
		case want == "" && err == nil:
			checkConversion(t, config)
		case want == "" || err == nil || !strings.Contains(err.Error(), want):
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}

// FuzzParse checks that no file panics, and that conversion keeps what a valid one means.
func FuzzParse(f *testing.F) {
	f.Add(everyKey)
	f.Add(dataText(0))
	f.Add(book("b", store("s", "demote_to = 't'"), store("t", "")) + "[env.categories.a.b]\nstores = ['s']")
	f.Add("[[backends]]\nid = 'a'\nurl = 'http://a'\n[[rules]]\non = 'deliver'\nset_headers = { A = '1' }\nsynth = {}")

	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "@") {
			return // an include would read the machine's files
		}

		if config, err := Parse("/etc/mse/f", []byte(text)); err == nil {
			checkConversion(t, config)
		}
	})
}
