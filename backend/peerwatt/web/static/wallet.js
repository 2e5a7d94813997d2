// A wallet in the browser (EIP-1193).

import { get, send, session } from "./api.js";

const REJECTED = 4001;

export const hasWallet = () => Boolean(globalThis.ethereum);

async function ask(method, ...params) {
  if (!hasWallet()) throw new Error("This browser has no wallet to sign with.");
  try {
    return await globalThis.ethereum.request({ method, params });
  } catch (error) {
    throw new Error(
      error.code === REJECTED
        ? "You declined in your wallet."
        : `Your wallet says: ${error.message}`,
    );
  }
}

export async function signIn() {
  const [address] = await ask("eth_requestAccounts");
  const { message } = await get("/auth/nonce", { address });
  const bytes = Array.from(new TextEncoder().encode(message), (byte) =>
    byte.toString(16).padStart(2, "0"),
  );
  const signature = await ask("personal_sign", `0x${bytes.join("")}`, address);
  await send("POST", "/auth/wallet", { message, signature });
}

export async function signTypedData(typedData) {
  const { account } = session.me.member;
  const accounts = await ask("eth_requestAccounts");
  if (!accounts.some((address) => address.toLowerCase() === account)) {
    throw new Error(`Choose the account ${account} in your wallet.`);
  }
  // Wallets sign only for the chain that they are on.
  const { chainId } = typedData.domain;
  if (Number(await ask("eth_chainId")) !== chainId) {
    await ask("wallet_switchEthereumChain", { chainId: `0x${chainId.toString(16)}` });
  }
  const signature = await ask("eth_signTypedData_v4", account, JSON.stringify(typedData));
  // Hardware wallets count the recovery id from zero.
  return signature.replace(/0[01]$/, (id) => (id === "00" ? "1b" : "1c"));
}
