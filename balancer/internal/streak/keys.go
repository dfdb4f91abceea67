package streak

import "sync/atomic"

// keptKeys is how many keys may keep failing at one server before their errors count
// against it in full.
const keptKeys = 8

// Keys has the streaks of the last few keys that had an error at one server. Keys are not
// 0. The zero Keys has none. It is safe for concurrent use, though a race may miscount an error.
type Keys struct {
	keys    [keptKeys]atomic.Uint32
	streaks [keptKeys]Streak
	added   atomic.Uint32
	// Declined says that the latest request with a key was declined.
	Declined atomic.Bool
}

// Find returns a key's streak, or nil if the key has had no error lately.
func (k *Keys) Find(key uint32) *Streak {
	if k.added.Load() == 0 {
		return nil
	}
	for i := range k.keys {
		if k.keys[i].Load() == key {
			return &k.streaks[i]
		}
	}
	return nil
}

// Add gives a key an empty streak, in place of the key that was added longest ago.
func (k *Keys) Add(key uint32) *Streak {
	i := k.added.Add(1) % keptKeys
	k.streaks[i].End()
	k.keys[i].Store(key)
	return &k.streaks[i]
}
