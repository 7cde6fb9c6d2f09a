package directors

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

const (
	defaultReplicas = 67
	maxRingPoints   = 1 << 18
)

// sharding is consistent hashing: each member has many points on a ring, and a key goes to the next point.
type sharding struct {
	*director
	replicas atomic.Int64
	ring     atomic.Pointer[ring]
}

// ring is the points for one list of members and one number of replicas.
type ring struct {
	members  *[]member
	replicas int64
	points   []point // in order
}

type point struct {
	hash   uint32
	member int
}

func shard(name string) lang.Object {
	s := &sharding{director: newDirector(name, nil)}
	s.replicas.Store(defaultReplicas)

	return lang.Object{
		Constructor: lang.Function{
			Signature: "shard()",
			Meaning:   "Takes the same member for the same key, and moves few keys when members come or go. There is no rampup or warmup.",
			Bind: func(call *lang.Call) lang.Expr {
				call.Directors[name] = s.servers

				return lang.Expr{Do: func(*task.Task) {}}
			},
		},
		Methods: []lang.Function{
			{Signature: "BOOL add_backend(BACKEND backend, [STRING ident], REAL weight = 1)", Meaning: "Adds a member.", Bind: s.bindAdd},
			{Signature: "BOOL remove_backend([BACKEND backend], [STRING ident])", Meaning: "Removes a member.", Bind: s.bindRemove},
			{Signature: "BOOL clear()", Meaning: "Removes all members.", Bind: s.bindRemove},
			{Signature: "BOOL reconfigure(INT replicas = 67)", Meaning: "Sets how many points each member has on the ring.", Bind: s.bindReconfigure},
			{Signature: "INT key(STRING text)", Meaning: "The key for a text.", Bind: bindKey},
			{
				Signature: "BACKEND backend(ENUM {HASH|URL|KEY|BLOB} by = HASH, [INT key], [BLOB key_blob], INT alt = 0, ENUM {CHOSEN|IGNORE|ALL} healthy = CHOSEN)",
				Steps:     task.BothSides,
				Meaning:   "The member for the request's hash, its URL or a key, or with alt a later choice. HASH means URL until vcl_hash has run.",
				Bind:      s.bindBackend,
			},
		},
	}
}

func (s *sharding) bindAdd(call *lang.Call) lang.Expr {
	backend, ident, weight := call.Arg("backend").Backend, call.Arg("ident"), call.Arg("weight").Real

	return lang.Expr{Bool: func(t *task.Task) bool {
		added := member{Backend: backend(t), weight: max(1, weight(t))}

		if ident.Given() {
			added.ident = strings.Clone(ident.Plain()(t))
		} else if added.Backend != nil {
			added.ident = added.Name()
		}

		if !slices.ContainsFunc(s.current(), func(m member) bool { return m.ident == added.ident }) {
			t.Fail(s.add(added))
		}

		return t.Fault() == nil
	}}
}

func (s *sharding) bindRemove(call *lang.Call) lang.Expr {
	backend, ident := call.Arg("backend"), call.Arg("ident")
	if _, isRemove := call.Arguments["ident"]; isRemove && !backend.Given() && !ident.Given() {
		call.Refuse("it needs a backend or an ident")
	}

	return lang.Expr{Bool: func(t *task.Task) bool {
		unwanted := func(member) bool { return true }

		if ident.Given() {
			name := ident.Plain()(t)
			unwanted = func(m member) bool { return m.ident == name }
		} else if backend.Given() {
			chosen := backend.Backend(t)
			unwanted = func(m member) bool { return m.Backend == chosen }
		}

		s.remove(unwanted)

		return true
	}}
}

func (s *sharding) bindReconfigure(call *lang.Call) lang.Expr {
	replicas := call.Arg("replicas").Int

	return lang.Expr{Bool: func(t *task.Task) bool {
		count := replicas(t)
		if count > 0 {
			s.replicas.Store(count)
		}

		return count > 0 && len(s.current()) > 0
	}}
}

func bindKey(call *lang.Call) lang.Expr {
	text := call.Text("text")

	return lang.Expr{Int: func(t *task.Task) int64 { return int64(hashKey(text(t))) }}
}

func (s *sharding) bindBackend(call *lang.Call) lang.Expr {
	by, number, blob := call.Arg("by").Word, call.Arg("key"), call.Arg("key_blob")
	alt, health := call.Arg("alt").Int, call.Arg("healthy").Word

	if number.Given() != (by == "KEY") || blob.Given() != (by == "BLOB") {
		call.Refuse("key goes with by=KEY, and key_blob with by=BLOB")
	}

	return lang.Expr{Backend: func(t *task.Task) task.Backend {
		var key uint32

		switch {
		case by == "KEY":
			key = uint32(number.Int(t))
		case by == "BLOB":
			bytes, _ := blob.Text(t)
			for i := range min(4, len(bytes)) {
				key = key<<8 | uint32(bytes[i])
			}
		case by == "HASH" && t.Fetch != nil:
			digest := t.Digest()
			key = binary.BigEndian.Uint32(digest[:])
		default:
			key = hashKey(t.Outbound().Target)
		}

		return s.currentRing().choose(key, alt(t), health)
	}}
}

// currentRing builds the ring anew after a change.
func (s *sharding) currentRing() *ring {
	members, replicas := s.members.Load(), s.replicas.Load()
	if known := s.ring.Load(); known != nil && known.members == members && known.replicas == replicas {
		return known
	}

	built := &ring{members: members, replicas: replicas}

	for index, m := range *members {
		for replica := range int(min(float64(replicas)*m.weight, float64(maxRingPoints/len(*members)))) {
			built.points = append(built.points, point{hashKey(m.ident + strconv.Itoa(replica)), index})
		}
	}

	slices.SortFunc(built.points, func(a, b point) int { return cmp.Compare(a.hash, b.hash) })
	s.ring.Store(built)

	return built
}

// choose walks the ring from a key, and passes over alt members. With ALL only healthy members count
// among those, and with IGNORE a sick one may be chosen. If it runs out, it takes the last that would do.
func (r *ring) choose(key uint32, alt int64, health string) (chosen task.Backend) {
	var seen [maxMembers]bool

	start, _ := slices.BinarySearchFunc(r.points, key, func(p point, key uint32) int { return cmp.Compare(p.hash, key) })
	start = min(start, len(r.points)-1)

	for step := range r.points {
		index := r.points[(start+step)%len(r.points)].member
		if seen[index] {
			continue
		}

		seen[index] = true
		candidate := (*r.members)[index]

		usable := health == "IGNORE" || candidate.Healthy()
		if usable {
			if chosen = candidate.Backend; alt <= 0 {
				break
			}
		}

		if usable || health == "CHOSEN" {
			alt--
		}
	}

	return chosen
}
