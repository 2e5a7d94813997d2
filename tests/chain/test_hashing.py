import eth_utils
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.chain.hashing import ZERO_HASH, MerkleTree, keccak, proves

leaf_sets = st.integers(1, 40).map(lambda count: [keccak(bytes([i])) for i in range(count)])


@given(st.binary(max_size=300))
def test_keccak_is_ethereums(data):
    assert keccak(data) == eth_utils.keccak(data)


def test_pairs_are_sorted_and_an_odd_leaf_moves_up():
    a, b, c = (bytes([i]) * 32 for i in (1, 2, 3))
    assert MerkleTree([c, b, a]).root == keccak(b"".join(sorted([keccak(a + b), c])))
    assert MerkleTree([a]).root == a
    assert MerkleTree([]).root == ZERO_HASH


@given(leaf_sets)
def test_a_proof_serves_its_own_leaf_and_tree(leaves):
    tree, other = MerkleTree(leaves), keccak(b"another")
    larger = MerkleTree([*leaves, other])
    for leaf in leaves:
        proof = tree.proof(leaf)
        assert len(proof) <= (len(leaves) - 1).bit_length()
        assert proves(tree.root, leaf, proof)
        assert not proves(tree.root, other, proof)
        assert not proves(larger.root, leaf, proof)


@given(leaf_sets.flatmap(st.permutations))
def test_the_order_of_leaves_does_not_matter(leaves):
    assert MerkleTree(leaves).root == MerkleTree(sorted(leaves)).root
