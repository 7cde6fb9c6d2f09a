package backend

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/zeebo/xxh3"

	"mse/pkg/conf"
)

// group chooses among servers.
type group struct {
	members []*server
	balance conf.Balance
	retries int

	mutex  sync.Mutex
	credit []int // of each member, for round-robin
}

func newGroup(settings conf.Backend, members []*server) *group {
	return &group{members: members, balance: settings.Balance, retries: settings.Retries, credit: make([]int, len(members))}
}

// pick returns a healthy member that has not failed this request, or nil.
func (g *group) pick(key string, failed []*server) *server {
	if g.balance == conf.BalanceRoundRobin && len(g.members) > 1 {
		return g.nextInTurn(failed)
	}

	var (
		best      *server
		bestScore float64
	)

	for _, member := range g.members {
		if !member.isUsable(failed) {
			continue
		}

		if score := g.score(member, key); best == nil || score > bestScore {
			best, bestScore = member, score
		}
	}

	return best
}

func (s *server) isUsable(failed []*server) bool {
	return !s.sick.Load() && !slices.Contains(failed, s)
}

// score holds a race that each member wins in proportion to its weight. With a
// hash for the chance this is rendezvous hashing: a member that leaves or
// joins moves only its own keys.
func (g *group) score(member *server, key string) float64 {
	var chance uint64

	switch g.balance {
	case conf.BalanceHash:
		chance = xxh3.HashStringSeed(key, xxh3.HashString(member.settings.ID))
	case conf.BalanceRandom:
		chance = rand.Uint64()
	default:
		return 0
	}

	return math.Log(float64(chance)/math.MaxUint64) / float64(member.settings.Weight)
}

// nextInTurn spreads the turns of a heavy member evenly among those of the others.
func (g *group) nextInTurn(failed []*server) *server {
	g.mutex.Lock()
	defer g.mutex.Unlock()

	best, total := -1, 0

	for i, member := range g.members {
		if !member.isUsable(failed) {
			continue
		}

		g.credit[i] += member.settings.Weight
		total += member.settings.Weight

		if best < 0 || g.credit[i] > g.credit[best] {
			best = i
		}
	}

	if best < 0 {
		return nil
	}

	g.credit[best] -= total

	return g.members[best]
}
